"""Imports run one way, and the public names are all there."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import matdecorr as md

ROOT = Path(md.__file__).parent
# Each part may import those in the layers before its own.
LAYERS = [
    {"_core", "runtime", "tuning"},
    {"exceptions"},
    {"series", "autoregression", "metrics"},
    {"decorrelation", "simulate"},
    {"preprocessing"},
    {"forecasting", "imputation"},
    {"io", "plot"},
    {"cli"},
    {"__init__", "__main__"},
]
LAYER = {part: number for number, parts in enumerate(LAYERS) for part in parts}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")
}


def imports(module):
    """The package's own modules that this one imports, anywhere in its file."""
    names = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names |= {f"{node.module}.{alias.name}" for alias in node.names}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    own = [name.removeprefix("matdecorr.") for name in names if name.startswith("matdecorr.")]
    return {name if name in FILES else name.rpartition(".")[0] or name for name in own}


def test_imports_only_go_down():
    for module in FILES:
        part = module.partition(".")[0]
        for other in {name.partition(".")[0] for name in imports(module)} & LAYER.keys():
            assert other == part or LAYER[other] < LAYER[part], f"{module} imports {other}"


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imports(module) for module in FILES}).static_order()
    assert set(order) >= FILES.keys()


def test_importing_the_package_loads_no_numerical_library():
    code = "import sys, matdecorr; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "scipy", "pandas", "dask", "matplotlib"} & set(loaded.stdout.split())


def test_every_public_name_is_there_and_documented():
    assert all(getattr(md, name).__doc__ for name in md.__all__)
    with pytest.raises(AttributeError, match="no attribute 'absent'"):
        _ = md.absent
