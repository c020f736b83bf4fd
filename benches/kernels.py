"""The parts of `benches.speed` that time the Rust kernels, against the machine's GEMM rate.

`factorization` builds the extension a second time, with the cargo feature `lapack`. That needs
cargo and the system's OpenBLAS, and takes minutes the first time; `--quick` leaves it out.
"""

import importlib.machinery
import importlib.util
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

from benches.processes import timed
from benches.report import (
    ABSENT,
    Shape,
    dimensions,
    figure,
    print_skipped,
    print_table,
    tell,
    verdict,
)
from matdecorr import _core

ROOT = Path(__file__).resolve().parents[1]
ROUNDS = 5
SCAN_LAGS, MOMENT_LAGS = 15, 5

# Times the GEMM floor by the length of the series, and the share of it that each path owes.
SCAN_TARGETS = {200: 5.0, 1000: 10.0}
PATH_SHARES = {"avx512": 1.0, "avx2": 0.5}
MOMENT_TARGET = 0.75
TWO_THREAD_TARGET = 1.8

QUICK_SHAPE = (200, 12, 12)
SCAN_SHAPES = [(200, 64, 64), (1000, 64, 64)]
# The shape, the route, and whether the series is a transposed view, as it is for the row axis.
MOMENT_CASES = [
    ((200, 200, 200), "gram", False),
    ((1000, 64, 64), "gram", False),
    ((500, 1500, 20), "gram", False),
    ((100, 300, 1000), "gram", False),
    ((100, 300, 1000), "gram", True),
    ((2000, 32, 32), "direct", False),
    ((100_000, 12, 6), "direct", False),
]
FACTORIZATION_SHAPES = [(500, 32, 6), (500, 8, 32), (500, 3, 128)]

SHARED_HEADER = ["One thread, s", "GEMM, GFLOPS", "Two threads over one", "The same for GEMM"]


def noise(shape: Shape) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(shape)


def best_seconds(works: Sequence[Callable[[], object]], quick: bool) -> list[float]:
    """The works take turns, so that a change in the machine's speed touches them all."""
    with threadpool_limits(1):
        rounds = [[timed(work)[0] for work in works] for _ in range(1 if quick else ROUNDS)]
    return [min(times) for times in zip(*rounds, strict=True)]


def gemm(quick: bool) -> tuple[Callable[..., None], int]:
    """NumPy's float64 product as `multiply(threads, repeats)`, and the operations of one."""
    side = 300 if quick else 1500
    left, right, product = noise((3, side, side))
    blas = ThreadpoolController()

    def multiply(threads: int, repeats: int = 1) -> None:
        with blas.limit(limits=threads):
            for _ in range(repeats):
                np.matmul(left, right, out=product)

    return multiply, 2 * side**3


def against_gemm(
    kernel: Callable[..., object], operations: int, quick: bool
) -> tuple[float, list[str]]:
    """The kernel's rate over NumPy's, both on one thread, and the cells of `SHARED_HEADER`."""
    multiply, each = gemm(quick)
    # On a shared machine, the best of several short runs beats the best of several long ones.
    first = timed(partial(kernel, threads=1))[0]
    repeats = max(1, round(first / timed(partial(multiply, 1))[0]))
    two, alone, shared, _, one = best_seconds(
        [
            partial(kernel, threads=2),
            partial(multiply, 1, repeats),
            partial(multiply, 2, repeats),
            # BLAS's threads spin for a while after their work, and must not slow the kernel.
            partial(time.sleep, 0 if quick else 0.2),
            partial(kernel, threads=1),
        ],
        quick,
    )
    rate, speedup = repeats * each / alone, one / two
    scaling = verdict(f"≥ {TWO_THREAD_TARGET}", speedup >= TWO_THREAD_TARGET)
    cells = [figure(one), figure(rate / 1e9), f"{speedup:.2f} ({scaling})", f"{alone / shared:.2f}"]
    return operations / one / rate, cells


def scan(quick: bool) -> None:
    rows = []
    for shape in [QUICK_SHAPE] if quick else SCAN_SHAPES:
        steps, p, q = shape
        for path in _core.scan_paths():
            kernel = partial(_core.max_cross_correlation, noise(shape), SCAN_LAGS, path=path)
            ratio, cells = against_gemm(kernel, (2 * SCAN_LAGS + 1) * steps * (p * q) ** 2, quick)
            target = SCAN_TARGETS[steps] * PATH_SHARES.get(path, 0)
            outcome = verdict(f"≥ {target:g}", ratio >= target) if target else ABSENT
            rows.append([dimensions(shape), path, figure(ratio), outcome, *cells])
    print_table(
        "The scan against the GEMM floor",
        f"The whole call, with {SCAN_LAGS} lags. The floor is the time of the literal formula's "
        "(2τ₁+1)·T·(pq)² operations at the rate of NumPy's float64 matrix product.",
        ["T×p×q", "Path", "Times faster than the floor", "Target", *SHARED_HEADER],
        rows,
    )


def moment(quick: bool) -> None:
    rows = []
    quick_cases = [(QUICK_SHAPE, route, False) for route in ("gram", "direct")]
    for shape, route, transposed in quick_cases if quick else MOMENT_CASES:
        steps, p, q = shape
        y = noise((steps, q, p)).transpose(0, 2, 1) if transposed else noise(shape)
        operations = {
            "gram": steps * p * q * (2 * steps + q + min(steps, q)),
            "direct": (2 * MOMENT_LAGS + 1) * (p * q) ** 2 * (steps + q),
        }[route]
        kernel = partial(_core.lag_moment, y, np.ones(2 * MOMENT_LAGS + 1), route=route)
        share, cells = against_gemm(kernel, operations, quick)
        label = dimensions(shape) + (", transposed" if transposed else "")
        outcome = verdict(f"≥ {MOMENT_TARGET:.0%}", share >= MOMENT_TARGET)
        rows.append([label, route, f"{share:.0%}", outcome, *cells])
    print_table(
        "The lag moment against the GEMM rate",
        f"The whole call, with {MOMENT_LAGS} lags. Only the operations that are left once every "
        "symmetry is used count: Tpq(2T + q + min(T, q)) on the Gram route, and "
        "(2τ₀+1)(pq)²(T + q) on the direct one.",
        ["T×p×q", "Route", "Share of the GEMM rate", "Target", *SHARED_HEADER],
        rows,
    )


def build_with_lapack() -> ModuleType:
    """Build the extension with the feature `lapack`, and load it beside the installed one."""
    tell("Building the extension with the feature lapack")
    command = (
        "cargo build --release --locked --features lapack --target-dir target/lapack "
        "--message-format json-render-diagnostics"
    )
    environment = {"PYO3_BUILD_EXTENSION_MODULE": "1", "PYO3_PYTHON": sys.executable}
    messages = subprocess.check_output(command.split(), cwd=ROOT, env=os.environ | environment)
    path = next(
        artifact["filenames"][0]
        for artifact in map(json.loads, messages.splitlines())
        if artifact.get("target", {}).get("name") == "_core"
    )
    loader = importlib.machinery.ExtensionFileLoader("_core", path)
    module = importlib.util.module_from_spec(
        importlib.machinery.ModuleSpec("_core", loader, origin=path)
    )
    loader.exec_module(module)
    return module


def factorization(quick: bool) -> None:
    title = "W^(f) with faer and with LAPACK"
    if quick:
        print_skipped(title, "the second build takes minutes")
        return
    try:
        builds = [_core, build_with_lapack()]
    except (OSError, subprocess.CalledProcessError):
        print_skipped(title, "the second build needs cargo and the system's OpenBLAS")
        return
    rows = []
    for shape in FACTORIZATION_SHAPES:
        y, scales = noise(shape), np.full(2 * MOMENT_LAGS + 1, 1 / shape[0])
        works = [partial(b.lag_moment, y, scales, function="sqrt", threads=1) for b in builds]
        first, second = best_seconds(works, quick)
        difference = np.abs(works[0]() - works[1]()).max() / works[0]().max()
        times = map(figure, (first, second, second / first))
        rows.append([dimensions(shape), *times, f"{difference:.0e}"])
    first_name, second_name = (build.FACTORIZATION for build in builds)
    print_table(
        title,
        f"The whole call on one thread, with {MOMENT_LAGS} lags and f = sqrt. One singular value "
        "decomposition of each q×q matrix V gives the eigendecompositions of V Vᵀ and of Vᵀ V.",
        [
            "T×p×q",
            f"{first_name}, s",
            f"{second_name}, s",
            f"{second_name} over {first_name}",
            "Relative difference of the results",
        ],
        rows,
    )


PARTS = {"scan": scan, "moment": moment, "factorization": factorization}
