"""Time the Rust kernels against the machine's float64 matrix-product rate.

    python benches/kernels.py [scan] [moment] [cells] [energy] [factorization]

``factorization`` is run only on request: it builds the extension with the cargo feature
``lapack``, which needs cargo and the system's OpenBLAS. Every time is the best of a few runs.
"""

import argparse
import importlib.machinery
import importlib.util
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from matdecorr import _core

Shape = tuple[int, int, int]
Row = dict[str, Any]

ROOT = Path(__file__).resolve().parents[1]
LARGE = (100, 1000, 1000)


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    def seconds() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return min(seconds() for _ in range(repeats))


def noise(shape: Shape, dtype: type = np.float64) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape, dtype=dtype)


def gemm_rate(threads: int = 1, side: int = 1500) -> float:
    """Operations per second in NumPy's float64 matrix product."""
    left, right, product = noise((3, side, side))
    with threadpool_limits(threads):
        return 2 * side**3 / best_seconds(partial(np.matmul, left, right, out=product), 5)


def one_and_two_threads(kernel: Callable[..., object]) -> Row:
    one, two = (best_seconds(partial(kernel, threads=threads)) for threads in (1, 2))
    return {"seconds": one, "two_thread_speedup": one / two}


def scan(shape: Shape, path: str, rate: float, lags: int = 15) -> Row:
    """The whole scan on one thread against the literal formula at the one-thread ``rate``."""
    steps, p, q = shape
    row = one_and_two_threads(partial(_core.max_cross_correlation, noise(shape), lags, path=path))
    floor = (2 * lags + 1) * steps * (p * q) ** 2 / rate
    return {"shape": shape, "path": path, **row, "times_gemm_floor": floor / row["seconds"]}


def moment(shape: Shape, route: str, rate: float, lags: int = 5, transposed: bool = False) -> Row:
    """``lag_moment`` on one thread as a share of the one-thread ``rate``.

    The count is the fewest operations that the route needs once every symmetry is used.
    """
    steps, p, q = shape
    y = noise((steps, q, p)).transpose(0, 2, 1) if transposed else noise(shape)
    row = one_and_two_threads(partial(_core.lag_moment, y, np.ones(2 * lags + 1), route=route))
    operations = {
        "gram": steps * p * q * (2 * steps + q + min(steps, q)),
        "direct": (2 * lags + 1) * (p * q) ** 2 * (steps + q),
    }[route]
    share = operations / row["seconds"] / rate
    return {"shape": shape, "route": route, "transposed": transposed, **row, "gemm_share": share}


def cells(shape: Shape, order: int = 5) -> list[Row]:
    """The two passes of a likelihood step, in float32."""
    u = noise(shape, np.float32)
    coefficients, variance, _, _ = _core.fit_cells(u, order, threads=2)
    kernels = {
        "fit_cells": partial(_core.fit_cells, u, order, penalty=2.0),
        "filter_cells": partial(_core.filter_cells, u, coefficients, precision=1 / variance),
    }
    return [
        {"shape": shape, "kernel": name, **one_and_two_threads(kernel)}
        for name, kernel in kernels.items()
    ]


def energy(shape: Shape) -> Row:
    """``cross_energy`` with three windows, in float32."""
    kernel = partial(_core.cross_energy, noise(shape, np.float32), [0, 1, 5])
    return {"shape": shape, **one_and_two_threads(kernel)}


def build_with_lapack() -> ModuleType:
    """Build the extension with the feature ``lapack`` and load it beside the installed one."""
    command = "cargo build --release --features lapack --message-format json-render-diagnostics"
    environment = {"PYO3_BUILD_EXTENSION_MODULE": "1", "PYO3_PYTHON": sys.executable}
    messages = subprocess.check_output(command.split(), cwd=ROOT, env=os.environ | environment)
    artifacts = [json.loads(line) for line in messages.splitlines()]
    path = next(
        artifact["filenames"][0]
        for artifact in artifacts
        if artifact.get("target", {}).get("name") == "_core"
    )
    loader = importlib.machinery.ExtensionFileLoader("_core", path)
    module = importlib.util.module_from_spec(
        importlib.machinery.ModuleSpec("_core", loader, origin=path)
    )
    loader.exec_module(module)
    return module


def factorization(shape: Shape, builds: list[ModuleType], lags: int = 5) -> Row:
    """Seconds for W^(f) on one thread with each build of the extension."""
    y, scales = noise(shape), np.full(2 * lags + 1, 1 / shape[0])
    with threadpool_limits(1):
        return {"shape": shape} | {
            build.FACTORIZATION: best_seconds(
                partial(build.lag_moment, y, scales, function="sqrt", threads=1)
            )
            for build in builds
        }


def scan_rows(rate: float) -> list[Row]:
    shapes = [(200, 64, 64), (1000, 48, 48), (200, 1, 4096), (731, 17, 6)]
    return [scan(shape, path, rate) for shape in shapes for path in _core.scan_paths()]


def moment_rows(rate: float) -> list[Row]:
    return [
        *(moment(s, "gram", rate) for s in [(200, 100, 100), (1000, 64, 64), (500, 1500, 20)]),
        *(moment((100, 300, 1000), "gram", rate, transposed=t) for t in (False, True)),
        *(moment(s, "direct", rate) for s in [(2000, 32, 32), (10_000, 12, 6), (100_000, 12, 6)]),
    ]


def factorization_rows() -> list[Row]:
    builds = [_core, build_with_lapack()]
    return [factorization(shape, builds) for shape in [(500, 32, 6), (500, 12, 32), (500, 4, 128)]]


def main() -> None:
    sections: dict[str, Callable[[], list[Row]]] = {
        "scan": lambda: scan_rows(rate),
        "moment": lambda: moment_rows(rate),
        "cells": lambda: cells((100, 6, 6)) + cells(LARGE),
        "energy": lambda: [energy(s) for s in [LARGE, (500, 3000, 20), (500, 20, 500)]],
        "factorization": factorization_rows,
    }
    parser = argparse.ArgumentParser(description="Time the Rust kernels.")
    parser.add_argument("sections", nargs="*", help=", ".join(sections))
    chosen = parser.parse_args().sections or ["scan", "moment", "cells", "energy"]
    if unknown := set(chosen) - set(sections):
        parser.error(f"unknown sections: {', '.join(sorted(unknown))}")
    rate = gemm_rate()
    print(f"GEMM: {rate / 1e9:.1f} GFLOPS on one thread, {gemm_rate(2) / 1e9:.1f} on two")
    for name in chosen:
        print(f"\n{name}")
        for row in sections[name]():
            fields = (
                f"{k}={v:.3g}" if isinstance(v, float) else f"{k}={v}" for k, v in row.items()
            )
            print(*fields, sep="  ", flush=True)


if __name__ == "__main__":
    main()
