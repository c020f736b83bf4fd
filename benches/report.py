"""What the commands share: their options, their data, their heading, and Markdown tables."""

import argparse
import math
import os
import platform
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import psutil

Shape = tuple[int, int, int]

ABSENT = "–"

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
BEIJING = DATA / "beijing_air_daily.csv"
NO_DATA = None if DATA.is_dir() else "the real series are not at ../shared/data"


def command_line(description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    """A parser with the names of parts and `--quick`."""
    names = list(parts)

    def part(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"no part {name!r}; choose from {', '.join(names)}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", type=part, help=", ".join(names))
    parser.add_argument(
        "--quick", action="store_true", help="check in seconds that it runs; no figure counts"
    )
    return parser


def heading(quick: bool) -> str:
    return hardware() + " This is the quick mode: no figure or verdict counts." * quick


def hardware() -> str:
    model, flags = (
        system_value("/proc/cpuinfo", "model name"),
        system_value("/proc/cpuinfo", "flags"),
    )
    vectors = " with AVX-512" if "avx512f" in flags else " with AVX2" if "avx2" in flags else ""
    return (
        f"Hardware: {model or platform.machine()}{vectors}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; {platform.system()}, "
        f"Python {platform.python_version()}, NumPy {np.__version__}."
    )


def system_value(path: str, key: str) -> str:
    """The value of `key` in one of Linux's "key: value" files, or "" on other systems."""
    lines = Path(path).read_text().splitlines() if Path(path).exists() else []
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(key)), "")


def print_table(
    title: str, note: str, header: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    """Each row appears as soon as `rows` yields it."""
    print(
        f"\n### {title}\n\n{note}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True
    )
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def print_skipped(title: str, reason: str) -> None:
    print(f"\n### {title}\n\nSkipped: {reason}.", flush=True)


def tell(message: str) -> None:
    """A note that stays out of the tables."""
    print(message, file=sys.stderr, flush=True)


def dimensions(shape: Sequence[int]) -> str:
    return "×".join(map(str, shape))


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, without an exponent."""
    return f"{value:,.{_decimals(value, digits)}f}" if math.isfinite(value) else ABSENT


def with_error(value: float, error: float) -> str:
    """To the first digit of the error, and to at least three decimals."""
    decimals = min(5, max(3, _decimals(error, 1))) if error > 0 else 3
    return f"{value:.{decimals}f}" + (f" ± {error:.{decimals}f}" if math.isfinite(error) else "")


def verdict(target: str, met: bool) -> str:
    return f"{target}: {'met' if met else '**missed**'}"


def _decimals(value: float, digits: int) -> int:
    return max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
