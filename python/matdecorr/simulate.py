"""Simulated series with a known transform: the paper's examples, and one design for large sizes.

Every function takes the shape (T, p, q) and a seed, and returns a `Simulation`.
`df` replaces the normal innovations by Student's t with that many degrees of freedom.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.stats import ortho_group

from matdecorr.data.validation import check_integer, check_number

__all__ = ["Simulation", "example1", "example2", "example3", "example4", "large_design"]

Seed = int | Sequence[int] | np.random.Generator | None

_BURN_IN = 300
# The paper's λ for the blocks that its first two row groups and column groups make.
_MAR_STRENGTH = ((0.81, 0.64), (0.25, 0.25))


@dataclass(frozen=True)
class Simulation:
    """A series `X[t] = row_mixing @ U[t] @ col_mixing.T`, and the truth behind it.

    `conditional_mean[t]` is the best forecast of `X[t]` from its past, where the design gives it.
    """

    X: np.ndarray
    U: np.ndarray
    row_mixing: np.ndarray
    col_mixing: np.ndarray
    row_groups: list[np.ndarray]
    col_groups: list[np.ndarray]
    conditional_mean: np.ndarray | None = None


def example1(T: int, p: int, q: int, seed: Seed = None, *, df: float | None = None) -> Simulation:
    """Example 1: independent ARMA(1, 2) cells, mixed along both axes."""
    rng = _generator(T, p, q, seed, df)
    latent = _arma(rng, T, p, q, df)
    left, right = _mixing(rng, p), _mixing(rng, q)
    return Simulation(left @ latent @ right.T, latent, left, right, _groups(p), _groups(q))


def example2(
    T: int,
    p: int,
    q: int,
    seed: Seed = None,
    *,
    sizes: Sequence[int] = (3, 2),
    df: float | None = None,
) -> Simulation:
    """Example 2: in each group of `sizes` columns, the later columns are leads of the first."""
    rng = _generator(T, p, q, seed, df)
    groups = _groups(q, sizes)
    sources = _arma(rng, T + max(map(len, groups)), p, len(groups), df)
    columns = [
        sources[lead : lead + T, :, k]
        for k, group in enumerate(groups)
        for lead in range(len(group))
    ]
    latent, right = np.stack(columns, axis=-1), _mixing(rng, q)
    return Simulation(latent @ right.T, latent, np.eye(p), right, _groups(p), groups)


def example3(
    T: int,
    p: int,
    q: int,
    seed: Seed = None,
    *,
    sizes: Sequence[int] = (3, 2),
    df: float | None = None,
) -> Simulation:
    """Example 3: MAR(1), VAR(1) and AR(1) blocks, from groups of `sizes` rows and columns."""
    rng = _generator(T, p, q, seed, df)
    row_groups, col_groups = _groups(p, sizes), _groups(q, sizes)
    transition = np.zeros((p * q, p * q))
    for (i, rows), (k, cols) in product(enumerate(row_groups), enumerate(col_groups)):
        if len(rows) > 1 and len(cols) > 1:
            rotations = [ortho_group.rvs(len(axis), random_state=rng) for axis in (rows, cols)]
            block = _MAR_STRENGTH[i % 2][k % 2] * np.kron(*rotations)
        else:
            size = len(rows) * len(cols)
            left, _, right = np.linalg.svd(rng.uniform(size=(size, size)))
            block = left * np.sort(rng.uniform(0.1, 0.3, size))[::-1] @ right
        cells = (rows[:, None] * q + cols).ravel()
        transition[np.ix_(cells, cells)] = block
    path = _noise(rng, (_BURN_IN + T, p * q), df)
    for t in range(1, len(path)):
        path[t] += transition @ path[t - 1]
    latent = path[_BURN_IN:].reshape(T, p, q)
    mean = (path[_BURN_IN - 1 : -1] @ transition.T).reshape(T, p, q)
    left, right = _mixing(rng, p), _mixing(rng, q)
    series, mean = left @ latent @ right.T, left @ mean @ right.T
    return Simulation(series, latent, left, right, row_groups, col_groups, mean)


def example4(
    T: int, p: int, q: int, seed: Seed = None, *, entries: int = 10, strength: float = 0.15
) -> Simulation:
    """Example 4: Example 3 with `entries` entries of the Kronecker mixing matrix perturbed.

    `entries` and `strength` are the paper's N and c. The mixing matrices are the unperturbed ones.
    """
    rng = _generator(T, p, q, seed, None)
    check_integer("entries", entries, 0, (p * q) ** 2)
    check_number("strength", strength, 0)
    base = example3(T, p, q, rng)
    exact = np.kron(base.row_mixing, base.col_mixing)
    perturbed = exact.copy()
    step = strength * np.linalg.norm(exact) / (p * q)
    where = rng.choice(exact.size, entries, replace=False)
    perturbed.flat[where] += step * rng.choice([-1, 1], entries)
    change = np.linalg.solve(exact.T, perturbed.T)
    series, mean = (
        (np.reshape(np.asarray(x), (T, -1)) @ change).reshape(T, p, q)
        for x in (base.X, base.conditional_mean)
    )
    return Simulation(**{**vars(base), "X": series, "conditional_mean": mean})


def large_design(T: int, p: int, q: int, seed: Seed = None) -> Simulation:
    """Cell (i, k) is AR(1) with coefficient (a_i + b_k) / 2, a and b uniform on (-0.95, 0.95)."""
    rng = _generator(T, p, q, seed, None)
    slope = (rng.uniform(-0.95, 0.95, (p, 1)) + rng.uniform(-0.95, 0.95, q)) / 2
    left, right = _mixing(rng, p), _mixing(rng, q)
    series, latent, mean = (np.empty((T, p, q)) for _ in range(3))
    state = rng.standard_normal((p, q)) / np.sqrt(1 - slope**2)
    for t in range(T):
        mean[t] = left @ (slope * state) @ right.T
        latent[t] = state = slope * state + rng.standard_normal((p, q))
        series[t] = left @ state @ right.T
    return Simulation(series, latent, left, right, _groups(p), _groups(q), mean)


def _generator(T: int, p: int, q: int, seed: Seed, df: float | None) -> np.random.Generator:
    for name, value in (("T", T), ("p", p), ("q", q)):
        check_integer(name, value, 1)
    if df is not None:
        check_number("df", df, 2.1)
    return np.random.default_rng(seed)


def _noise(rng: np.random.Generator, shape: tuple[int, ...], df: float | None) -> np.ndarray:
    if df is None:
        return rng.standard_normal(shape)
    return rng.standard_t(df, shape) * np.sqrt(1 - 2 / df)


def _mixing(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.uniform(-1, 1, (size, size))


def _groups(length: int, sizes: Sequence[int] = ()) -> list[np.ndarray]:
    if sum(sizes) > length or min(sizes, default=1) < 1:
        raise ValueError(
            f"Groups of sizes {tuple(sizes)} do not fit an axis of length {length}. "
            "Use a longer axis, or smaller positive sizes."
        )
    ends = np.cumsum([*sizes, *[1] * (length - sum(sizes))])
    return np.split(np.arange(length), ends[:-1])


def _arma(rng: np.random.Generator, T: int, p: int, q: int, df: float | None) -> np.ndarray:
    slope, first, second = (
        rng.uniform(low, 0.98, (p, q)) * rng.choice([-1, 1], (p, q)) for low in (0.5, 0.3, 0.3)
    )
    noise = _noise(rng, (_BURN_IN + T + 2, p, q), df)
    path = noise[2:] + first * noise[1:-1] + second * noise[:-2]
    for t in range(1, len(path)):
        path[t] += slope * path[t - 1]
    return path[_BURN_IN:]
