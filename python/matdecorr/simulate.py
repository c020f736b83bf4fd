"""Simulated series with a known transform: the paper's examples, and designs for large sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from scipy.stats import ortho_group

from matdecorr.series.validation import check_choice, check_integer, check_number

__all__ = [
    "Simulation",
    "example1",
    "example2",
    "example3",
    "example4",
    "large_design",
    "raw_design",
]

Seed = int | Sequence[int] | np.random.Generator | None

_BURN_IN = 300
# The paper's λ for the blocks that its first two row groups and column groups make.
_MAR_STRENGTH = ((0.81, 0.64), (0.25, 0.25))
# The large design's coefficients, from the rows' numbers, the columns', and a source of more.
_SLOPES = {
    "mean": lambda a, b, draw: (a + b) / 2,
    "product": lambda a, b, draw: a * b,
    "geometric": lambda a, b, draw: np.sqrt(np.abs(a * b)),
    "independent": lambda a, b, draw: draw((len(a), len(b))),
}
# The raw design's first mean count; and in logarithms, a line's step and a season's amplitude.
_COUNT, _WANDER, _AMPLITUDE = 50, 0.02, 0.2


@dataclass(frozen=True)
class Simulation:
    """A series `X[t] = row_mixing @ U[t] @ col_mixing.T`, and the truth behind it.

    Attributes
    ----------
    X, U : ndarrays of shape (T, p, q)
        The series, and its components.
    row_mixing, col_mixing : ndarrays of shapes (p, p) and (q, q)
        The paper's B and A.
    row_groups, col_groups : lists of ndarray of int
        Each true group, as indices into U.
    conditional_mean : ndarray of shape (T, p, q), or None
        The best forecast of each `X[t]` from its past, where the design gives it.
    """

    X: np.ndarray
    U: np.ndarray
    row_mixing: np.ndarray
    col_mixing: np.ndarray
    row_groups: list[np.ndarray]
    col_groups: list[np.ndarray]
    conditional_mean: np.ndarray | None = None


def example1(T: int, p: int, q: int, seed: Seed = None, *, df: float | None = None) -> Simulation:
    """Simulate Example 1: independent ARMA(1, 2) cells, mixed along both axes.

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    df : float, optional
        The degrees of freedom of Student's t innovations, at least 2.1. Normal by default.

    Returns
    -------
    Simulation
        The series of shape (T, p, q) and its truth, without the conditional mean.
    """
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
    """Simulate Example 2: in each group of columns, the later ones are leads of the first.

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    sizes : sequence of int
        The sizes of the first column groups. The other columns stand alone.
    df : float, optional
        The degrees of freedom of Student's t innovations, at least 2.1. Normal by default.

    Returns
    -------
    Simulation
        The series of shape (T, p, q) and its truth, without the conditional mean.
    """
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
    """Simulate Example 3: independent MAR(1), VAR(1) and AR(1) blocks, mixed along both axes.

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    sizes : sequence of int
        The sizes of the first groups on each axis. The other rows and columns stand alone.
    df : float, optional
        The degrees of freedom of Student's t innovations, at least 2.1. Normal by default.

    Returns
    -------
    Simulation
        The series of shape (T, p, q) and its truth, with the conditional mean.
    """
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
    """Simulate Example 4: Example 3 with entries of the Kronecker mixing matrix perturbed.

    The result's mixing matrices are the unperturbed ones.

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    entries : int
        How many entries are perturbed: the paper's N.
    strength : float
        By how much, relative to the root mean square entry: the paper's c.

    Returns
    -------
    Simulation
        The series of shape (T, p, q) and its truth, with the conditional mean.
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


def large_design(T: int, p: int, q: int, seed: Seed = None, *, slopes: str = "mean") -> Simulation:
    """Simulate AR(1) cells, mixed along both axes, at a cost that allows thousands of each.

    Each row has a number a and each column a number b, uniform on (-0.95, 0.95).

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    slopes : {"mean", "product", "geometric", "independent"}
        A cell's coefficient: (a + b) / 2, a·b, sqrt(|a·b|), or a uniform number of its own.

    Returns
    -------
    Simulation
        The series of shape (T, p, q) and its truth, with the conditional mean.
    """
    rng = _generator(T, p, q, seed, None)
    check_choice("slopes", slopes, tuple(_SLOPES))
    draw = partial(rng.uniform, -0.95, 0.95)
    slope = _SLOPES[slopes](draw((p, 1)), draw(q), draw)
    left, right = _mixing(rng, p), _mixing(rng, q)
    series, latent, mean = (np.empty((T, p, q)) for _ in range(3))
    state = rng.standard_normal((p, q)) / np.sqrt(1 - slope**2)
    for t in range(T):
        mean[t] = left @ (slope * state) @ right.T
        latent[t] = state = slope * state + rng.standard_normal((p, q))
        series[t] = left @ state @ right.T
    return Simulation(series, latent, left, right, _groups(p), _groups(q), mean)


def raw_design(
    T: int, p: int, q: int, seed: Seed = None, *, periods: Sequence[float] = (12,)
) -> Simulation:
    """Simulate seasonal counts whose rows and columns wander, as a raw series' do.

    A cell is Poisson around 50. The logarithm of its mean is the sum of a random walk for its row,
    one for its column, and a sine wave for each period.

    Parameters
    ----------
    T, p, q : int
        The numbers of time steps, rows and columns.
    seed : int, sequence of int or numpy.random.Generator, optional
        The source of the random numbers.
    periods : sequence of float, default=(12,)
        The seasonal periods, in steps.

    Returns
    -------
    Simulation
        The series of shape (T, p, q). No transform parts it, so `U` is `X`, in a single block. The
        conditional mean knows where the random walks stood a step before.
    """
    rng = _generator(T, p, q, seed, None)
    for period in periods:
        check_number("periods", period, 2)
    seasons = _AMPLITUDE * np.sin(2 * np.pi * np.arange(T)[:, None] / periods).sum(axis=1)
    series, mean, level = np.empty((T, p, q)), np.empty((T, p, q)), np.full((p, q), float(_COUNT))
    for t, factor in enumerate(np.exp(seasons)):
        mean[t] = level * (factor * np.exp(_WANDER**2))
        level *= np.outer(rng.lognormal(0, _WANDER, p), rng.lognormal(0, _WANDER, q))
        series[t] = rng.poisson(level * factor)
    return Simulation(series, series, np.eye(p), np.eye(q), [np.arange(p)], [np.arange(q)], mean)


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
