"""The Rust kernels.

A series is a ``(T, p, q)`` array of float32 or float64 with any strides. It is read tile by tile.
Kernels release the GIL, stop on Ctrl-C, and give the same bits for any number of ``threads``.
``progress`` hears the fraction done on the calling thread, about 20 times a second and once at the
end; an exception that it raises stops the kernel. A failed allocation raises ``MemoryError``.
"""

from collections.abc import Callable, Sequence
from typing import Any, Final, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "FACTORIZATION",
    "FEATURES",
    "INITIAL_SLOTS",
    "LANES",
    "LEVEL_PREDICTORS",
    "MOST_WORDS",
    "SCREEN_SLOTS",
    "continued_expm1",
    "cross_energy",
    "filter_cells",
    "fit_cells",
    "gram_route_is_cheaper",
    "lag_moment",
    "lag_weights",
    "max_cross_correlation",
    "pooled_regressions",
    "scan_paths",
    "screen",
    "smooth",
    "smoothing_design",
    "smoothing_sizes",
    "split_columns",
    "start_screen",
    "time_gram",
    "weighted_moment",
]

_Series: TypeAlias = NDArray[np.floating[Any]]
_Floats: TypeAlias = NDArray[np.float64]
_Integers: TypeAlias = NDArray[np.int64]
_Seasons: TypeAlias = Sequence[tuple[int, bool]]
_Progress: TypeAlias = Callable[[float], object] | None
_Float = TypeVar("_Float", bound=np.floating[Any])

FACTORIZATION: Final[str]
"""The library behind ``lag_moment(function=...)``: ``"faer"`` or ``"lapack"``."""

def lag_moment(
    y: _Series,
    scales: _Floats,
    *,
    other: _Series | None = None,
    route: str = "auto",
    function: str | None = None,
    threshold: float = 0.0,
    threads: int,
    progress: _Progress = None,
) -> _Floats:
    """Return ``Σ_τ Σ_ij f(V Vᵀ)``, of shape ``(q, q)``, without centring.

    ``V = scales[τ + τ0] Σ_t y[t + τ, i, :] y[t, j, :]ᵀ``, and ``scales`` has length ``2 τ0 + 1``.

    ``route`` is ``"auto"``, ``"gram"`` or ``"direct"``. ``function`` (``"sqrt"``, ``"log1p"`` or
    ``"square"``) acts on the eigenvalues of each ``V Vᵀ``, and entries of ``V`` below ``threshold``
    in absolute value count as zero; either forces the direct route. With ``function``, Ctrl-C
    waits for the ``q × q`` factorization that is under way.

    With ``other``, another slab of rows, only the cross terms are summed, both ways:
    ``W(concatenation) = W(y) + W(other) + W(y, other=other)``.
    """

def time_gram(y: _Series, *, threads: int, progress: _Progress = None) -> _Floats:
    """Return ``G[s, t] = <Y_s, Y_t>``, of shape ``(T, T)``."""

def lag_weights(gram: _Floats, scales: _Floats) -> _Floats:
    """Return ``K[s, t] = Σ_τ scales[τ + τ0]² G[s - τ, t - τ]``, without terms out of range."""

def weighted_moment(
    y: _Series, weights: _Floats, *, threads: int, progress: _Progress = None
) -> _Floats:
    """Return ``Σ_st weights[s, t] Y_sᵀ Y_t``, of shape ``(q, q)``.

    The weights are symmetric, and only their lower triangle is read.
    """

def gram_route_is_cheaper(steps: int, p: int, q: int, lags: int) -> bool:
    """Say whether ``lag_moment`` takes the Gram route for the shape ``(steps, p, q)``."""

def max_cross_correlation(
    z: _Series,
    lags: int,
    *,
    other: _Series | None = None,
    path: str | None = None,
    threads: int,
    progress: _Progress = None,
) -> _Floats:
    """Return the largest ``|corr(z[t + τ, i, k], z[t, j, l])|`` for each ``(k, l)``, within 1e-6.

    The maximum is over ``i``, ``j`` and ``|τ| ≤ lags < T``. Each cell is centred; variances have
    divisor ``T`` and covariances ``T - |τ|``. A constant cell gives 0, and one that is not finite
    is refused. With ``other``, another slab of columns, ``l`` runs over the columns of that slab.
    ``path`` is one of ``scan_paths()``.
    """

def scan_paths() -> list[str]:
    """List those of ``"avx512"``, ``"avx2"`` and ``"portable"`` that this CPU has, best first."""

def fit_cells(
    u: _Series,
    max_order: int,
    *,
    penalty: float | None = None,
    orders: NDArray[np.int64] | None = None,
    floor: float = 0.0,
    threads: int,
) -> tuple[_Floats, _Floats, _Floats, NDArray[np.int64]]:
    """Fit ``u[t] ≈ Σ_k coefficients[k - 1] u[t - k]`` to each cell by least squares.

    A cell's order is ``max_order < T``, or is given in ``orders``, or is the ``k`` that minimizes
    ``n log(RSS_k / n) + penalty k n / (n - k - 1)`` on the ``n`` steps from ``max_order`` on. The
    final fit uses the steps from ``k`` on. ``floor`` acts as added white noise of that variance.
    A lag that is collinear with the shorter ones gets the coefficient 0.

    Returns the coefficients ``(max_order, p, q)``, the variance ``RSS / (T - k)``, the
    autocovariance ``(max_order + 1, p, q)`` (divisor ``T``, no centring, no floor) and the orders.
    """

def filter_cells(
    u: NDArray[_Float], coefficients: _Floats, *, precision: _Floats | None = None, threads: int
) -> NDArray[_Float]:
    """Return the residuals ``e[t] = u[t] - Σ_k c_k u[t - k]``, zero for ``t < len(coefficients)``.

    With ``precision``, of shape ``(p, q)``, return the score ``w[t] - Σ_k c_k w[t + k]`` for
    ``w = e * precision`` instead. The result is C-ordered and has the dtype of ``u``.
    """

def cross_energy(
    e: _Series,
    windows: Sequence[int],
    *,
    other: _Series | None = None,
    route: str = "auto",
    threads: int,
    progress: _Progress = None,
) -> _Floats:
    """Return ``Σ_{|τ| ≤ m} Σ_{s ≠ t} G_k[s + τ, t + τ] G_l[s, t]``, of shape ``(windows, q, q)``.

    ``G_k`` is the ``T × T`` Gram matrix of column ``k``, time is circular, and ``m`` runs over the
    increasing ``windows``. With ``other``, another slab of columns, ``l`` runs over the columns of
    that slab. ``route`` is ``"auto"``, ``"gram"`` or ``"direct"``. The Gram route multiplies
    float32 input in float32, unless its units could overflow.
    """

def continued_expm1(values: _Floats, limits: _Floats, *, threads: int) -> _Floats:
    """Return ``scale expm1(values)``, continued along its tangents outside ``[low, high]``.

    ``values`` is ``(T, n)``, and the lines of ``limits`` ``(3, n)`` are ``low``, ``high`` and
    ``scale``. Limits count as at most 708 from zero. Where both are zero, it is a plain product.
    """

SCREEN_SLOTS: Final[list[str]]
"""The first lines of a state of ``screen``. Each phase's volatility, index and count follow."""

INITIAL_SLOTS: Final[list[str]]
"""Those that ``start_screen`` gives. The first ceiling is infinite, and the rest are zero."""

def start_screen(
    values: NDArray[_Float], split: int, period: int, *, rules: object, threads: int
) -> _Floats:
    """Return ``(n, INITIAL_SLOTS)``, from the ``(T, n)`` values before the ``split``."""

def screen(
    values: NDArray[_Float],
    state: NDArray[_Float],
    phases: _Integers,
    *,
    limits: _Floats,
    rules: object,
    split: int | None = None,
    origins: Sequence[int] = ...,
    steps: Sequence[int] = ...,
    noted: Sequence[int] = ...,
    keeps_state: bool = True,
    threads: int,
    progress: _Progress = None,
) -> tuple[
    NDArray[_Float],
    NDArray[_Float],
    NDArray[np.uint8],
    NDArray[_Float],
    NDArray[_Float],
    NDArray[_Float],
]:
    """Run the robust filter from a state ``(slots, n)`` over ``(T, n)`` values with gaps.

    ``phases`` are those of one season, or zeros, from the first value to the last target. A
    surprise is wild beyond its time step's ``limits`` ``(T,)``, which count envelopes. The cells
    get their ceilings after ``split`` values. ``rules`` is a ``tuning.FilterRules``.

    Returns, in this order:

    - the values less their jumps, with NaN for gaps and wild values;
    - the same with expectations in those places;
    - flags: 0 ordinary, 1 a gap, 2 held back, 3 a confirmed jump, 4 taken by a cell whose envelope
      is above its ceiling;
    - the next state, or none of its lines;
    - the ``noted`` slots at each origin, ``(noted, origins, n)``;
    - the volatility and the index of each target's phase, ``(2, origins, steps, n)``.
    """

LANES: Final[int]
"""The components of a tile, which are smoothed side by side."""

FEATURES: Final[int]
"""So many first slots of a state of ``smooth`` are mean sizes of a component's changes."""

LEVEL_PREDICTORS: Final[list[str]]
"""The names of the first predictors. Those of the seasons follow."""

def smoothing_sizes(seasons: _Seasons) -> tuple[int, int]:
    """Return the slots of a state of ``smooth``, and the number of predictors."""

def smooth(
    values: NDArray[_Float],
    state: NDArray[_Float],
    seasons: _Seasons,
    phases: _Integers,
    *,
    rates: object,
    origins: Sequence[int],
    steps: Sequence[int],
    positions: Sequence[float],
    coefficients: _Floats,
    bands: _Integers,
    kept: int,
    threads: int,
    progress: _Progress = None,
) -> tuple[NDArray[_Float], NDArray[_Float]]:
    """Run the smoothers from a contiguous state over ``(T, n)`` values with gaps.

    A state starts as zeros of shape ``(ceil(n / LANES), slots, LANES)``, and has the values'
    dtype, in which the smoothers compute.
    Each season is its number of phases, and whether it is sharp.
    ``phases`` has a line for each, from the first value to the last target.

    Returns the forecasts ``(origins, steps, n)`` and the first ``kept`` slots of the next state. An
    origin is the number of these values that it has seen.
    ``coefficients`` is by knot, band and predictor, and ``bands`` by component. ``positions`` place
    the steps among the knots, between which the coefficients are interpolated. ``rates`` is a
    ``tuning.SmootherRates``.
    """

def smoothing_design(
    values: NDArray[_Float],
    sizes: Sequence[int],
    chosen: NDArray[np.bool_],
    seasons: _Seasons,
    phases: _Integers,
    steps: Sequence[int],
    *,
    rates: object,
    threads: int,
) -> NDArray[np.float32]:
    """Return a table with a column for each row of a regression: by band, time and component.

    The components of the ``(T, n)`` values come in bands of these ``sizes``, each cut into tiles.
    ``chosen`` ``(T, tiles)`` marks the last value that a row has seen.

    The first line is the volatility, which is NaN before a cycle of each season has passed. Then
    come the predictors that serve every step, and for each step the other predictors and the target
    less the baseline forecast.
    """

def pooled_regressions(
    table: NDArray[np.float32],
    seasons: int,
    *,
    scales: NDArray[np.float32],
    weights: NDArray[np.float32],
    starts: Sequence[int],
    stops: _Integers,
    steps: Sequence[int],
    methods: _Floats,
    growth: _Floats,
    usual: _Floats,
    earlier: _Floats,
    threshold: float,
    span: float,
    ridge_rows: float,
    pooling_rows: float,
) -> tuple[_Floats, _Floats]:
    """Return coefficients ``(steps, bands, predictors)``, and the last step's weights of methods.

    ``table`` is that of ``smoothing_design``, without the volatility. A band's rows run from its
    ``starts`` to its ``stops`` ``(steps, bands)``. Each is multiplied by its scale, and has the
    weight ``weight min(1, c / |r|)``, where ``r`` is its residual and ``c`` is ``threshold`` times
    the weighted mean of ``|r|``. Rows with a NaN are left out.

    The other arrays have a line for each step, and are described in the kernel's ``Pooling``.
    """

MOST_WORDS: Final[int]

def split_columns(
    text: bytes,
    span: tuple[int, int],
    shape: tuple[int, int],
    *,
    separator: int,
    decimal: int,
    numeric: Sequence[int],
    textual: Sequence[int],
) -> tuple[_Floats, list[list[str]], NDArray[np.int32], list[list[str]]] | None:
    """Split ``text[start:stop]`` into trimmed cells; None unless they have the ``shape`` given.

    Returns the ``numeric`` columns as ``(columns, lines)``, with NaN for words; each one's distinct
    words, up to one more than ``MOST_WORDS``; the codes of the ``textual`` columns; and each one's
    distinct cells. A ``separator`` that is a space stands for any run of them.
    """
