"""A model for each block: AR for a cell, VAR for a row or column, MAR otherwise."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from matdecorr.autoregression.cells import (
    MAX_ORDER,
    STEPS_PER_LAG,
    CellAR,
    common_and_strict_orders,
)
from matdecorr.autoregression.low_rank import SHORTEST_SIDE, fit_low_rank
from matdecorr.autoregression.matrix import MAR
from matdecorr.autoregression.regression import lagged
from matdecorr.autoregression.vector import VAR
from matdecorr.runtime import slices
from matdecorr.runtime.jobs import Array, Jobs

# A joint model is tried only with this many observations for each of its parameters...
_OBSERVATIONS_PER_PARAMETER = 3
# ...and if a pass over its block costs at most this many operations.
_VAR_OPERATIONS = 2e10
_MAR_OPERATIONS = 2e8
# Blocks of one shape are fitted together, up to this many values at once.
_BATCH_SIZE = 2**21


@dataclass(frozen=True)
class BlockOptions:
    """How to fit. `penalty` is the criterion's cost per parameter, when `order` is None."""

    order: int | None
    penalty: float
    mar_method: str = "ls"
    as_vector: bool = False  # a VAR whatever the shape
    is_required: bool = False  # the user asked for a joint model: no AR per cell, no cost limit
    pools_cells: bool = False  # where `order` is None and the table of cells is large enough

    def is_vector(self, m: int, n: int) -> bool:
        return self.as_vector or min(m, n) == 1


@dataclass(frozen=True)
class Batch:
    """Blocks of one shape and order: the flat index of their cells (B, m, n), and their model."""

    cells: np.ndarray
    model: VAR | MAR


@dataclass(frozen=True)
class BlockModel:
    """Joint models for some blocks, and an AR for each cell outside them."""

    cells: CellAR
    batches: tuple[Batch, ...]
    pooled_order: int = 0  # the cells of this order, if it is not 0, have pooled coefficients

    @classmethod
    def fit(cls, series: Array, tiles: np.ndarray, options: BlockOptions) -> "BlockModel":
        if options.order == 0:
            return cls(CellAR.fit(series, 0), ())
        joint = tiles if options.is_required else tiles[tiles[:, 2] * tiles[:, 3] > 1]
        jobs = [
            index
            for index in _batches(joint, series.shape)
            if options.order
            or longest_joint_order(len(series), index.shape[1], index.shape[2], options)
        ]
        fitted = _jobs(series).map(
            partial(_fit_batch, options), jobs, lambda index: (_flat(series, index), index)
        )
        batches = tuple(batch for some in fitted for batch in some)
        alone = np.full(series.shape[1:], not options.is_required)
        for batch in batches:
            alone.flat[batch.cells] = False
        if options.order is not None:
            return cls(CellAR.fit(series, options.order * alone), batches)
        if not (options.pools_cells and alone.any() and min(alone.shape) >= SHORTEST_SIDE):
            return cls(CellAR.select_among(series, alone), batches)
        common, strict = common_and_strict_orders(series, alone)
        # Pooling can find a lag that is too weak to show in the cells one by one.
        common = max(common, 1)
        return cls(
            fit_low_rank(series, np.maximum(strict, common) * alone, common), batches, common
        )

    @property
    def order(self) -> int:
        return max([self.cells.order, *(batch.model.order for batch in self.batches)])

    @property
    def parameters(self) -> float:
        counts = self.cells.orders.astype(float).ravel()
        for batch in self.batches:
            counts[batch.cells] = batch.model.parameters
        return float(counts.mean())

    def refit(self, series: Array) -> "BlockModel":
        batches = _jobs(series).map(_refit, self.batches, lambda x: (_flat(series, x.cells), x))
        if self.pooled_order:
            cells = fit_low_rank(series, self.cells.orders, self.pooled_order)
        else:
            cells = self.cells.refit(series)
        return replace(self, cells=cells, batches=tuple(batches))

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        result = np.ascontiguousarray(self.cells.step(lags))
        for batch in self.batches:
            own = [_gather(lag, batch.cells) for lag in lags[: batch.model.order]]
            result.reshape(len(result), -1)[:, batch.cells] = batch.model.step(own)
        return result

    def describe(self, unit: str) -> str:
        """Such as "2 VAR(1), 5 AR of order 0 to 2"."""
        counts: Counter[str] = Counter()
        alone = np.ones(self.cells.orders.size, bool)
        for batch in self.batches:
            counts[f"{type(batch.model).__name__}({batch.model.order})"] += len(batch.cells)
            alone[batch.cells] = False
        parts = [f"{count:,} {name}" for name, count in sorted(counts.items())]
        if len(orders := self.cells.orders.ravel()[alone]):
            span = f"{orders.min()} to {orders.max()}" if np.ptp(orders) else f"{orders[0]}"
            parts.append(
                f"{len(orders):,} AR of order {span}" + ", pooled" * bool(self.pooled_order)
            )
        return ", ".join(parts)


def longest_joint_order(length: int, m: int, n: int, options: BlockOptions) -> int:
    """The highest order of an m × n joint model that the data support and the cost allows."""
    vector = options.is_vector(m, n)
    for order in range(min(MAX_ORDER, max(1, length // STEPS_PER_LAG)), 0, -1):
        count, size = length - order, m * n
        parameters = order * (size if vector else (m * m + n * n) / size)
        if vector:
            affordable = (order * size) ** 2 * count <= _VAR_OPERATIONS
        else:
            affordable = (
                order * min(count, 2 * (order + 1) * size) * size * (m + n) <= _MAR_OPERATIONS
            )
        supported = _OBSERVATIONS_PER_PARAMETER * parameters <= count
        if supported and (affordable or (options.is_required and order == 1)):
            return order
    return 0


def _batches(tiles: np.ndarray, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    length, _, q = shape
    codes = tiles[:, 2] * (q + 1) + tiles[:, 3]
    for code in np.unique(codes):
        m, n = divmod(int(code), q + 1)
        same = tiles[codes == code]
        within = np.arange(m)[:, None] * q + np.arange(n)
        for some in slices(len(same), _BATCH_SIZE // (length * m * n)):
            yield (same[some, 0] * q + same[some, 1])[:, None, None] + within


def _jobs(series: Array) -> Jobs:
    return Jobs(series, "Fitting the blocks", is_parallel=series.size > _BATCH_SIZE)


def _flat(series: Array, cells: np.ndarray) -> Array:
    """The cells of a batch, block after block: (T, B * m * n)."""
    flat = series.reshape(len(series), -1)
    is_whole = cells.size == flat.shape[1] and len(cells) == 1
    return flat if is_whole else np.take(flat, cells.ravel(), axis=1)


def _gather(series: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return _flat(series, cells).reshape(len(series), *cells.shape)


def _refit(flat: np.ndarray, batch: Batch) -> Batch:
    return replace(batch, model=batch.model.refit(flat.reshape(-1, *batch.cells.shape)))


def _fit_joint(
    blocks: np.ndarray, order: int, options: BlockOptions, *, rough: bool = False
) -> VAR | MAR:
    if options.is_vector(*blocks.shape[2:]):
        return VAR.fit(blocks, order)
    return MAR.fit(blocks, order, options.mar_method, rough=rough)


def _fit_batch(options: BlockOptions, flat: np.ndarray, index: np.ndarray) -> list[Batch]:
    blocks = flat.reshape(-1, *index.shape)
    if options.order is not None:
        return [Batch(index, _fit_joint(blocks, options.order, options))]
    orders = _select(blocks, options)
    return [
        Batch(index[orders == order], _fit_joint(blocks[:, orders == order], int(order), options))
        for order in np.unique(orders[orders > 0])
    ]


def _benchmark(blocks: np.ndarray, options: BlockOptions) -> CellAR:
    """What a joint model has to beat: an AR per cell, or the mean if the user asked for it."""
    flat = blocks.reshape(len(blocks), -1, blocks.shape[-1])
    model = CellAR.fit(flat, 0) if options.is_required else CellAR.select(flat, options.penalty)
    shape = blocks.shape[1:]
    return CellAR(model.coefficients.reshape(model.order, *shape), model.orders.reshape(shape))


def _select(blocks: np.ndarray, options: BlockOptions) -> np.ndarray:
    """Each block's joint order, or 0 where an AR per cell does better for its parameters."""
    length, batch, m, n = blocks.shape
    benchmark, longest = _benchmark(blocks, options), longest_joint_order(length, m, n, options)
    start = max(longest, benchmark.order)
    count = length - start
    # A cell that every model predicts exactly must not decide among them.
    floor = 1e-10 * np.einsum("tbij,tbij->bij", blocks, blocks, dtype=np.float64) + 1e-300
    is_matrix = not options.is_vector(m, n)

    def criterion(model: CellAR | VAR | MAR) -> np.ndarray:
        errors = blocks[start:] - model.step(lagged(blocks, max(model.order, 1), start))
        squares = np.einsum("tbij,tbij->bij", errors, errors, dtype=np.float64) + floor
        if options.is_required and is_matrix:
            # A MAR is fitted to the total, and may serve the cells of little variance badly.
            squares[...] = squares.mean(axis=(1, 2), keepdims=True)
        if isinstance(model, CellAR):
            parameters = model.orders.astype(float)
        elif isinstance(model, MAR):
            parameters = model.effective_parameters(errors)[:, None, None]
        else:
            parameters = np.array(model.parameters)
        penalty = options.penalty * parameters * count / np.maximum(count - parameters - 1, 0.5)
        return np.sum(count * np.log(squares) + penalty, axis=(1, 2))

    best, orders = criterion(benchmark), np.zeros(batch, int)
    for order in range(1, longest + 1):
        if order > orders.max() + 2:
            break
        value = criterion(_fit_joint(blocks[start - order :], order, options, rough=True))
        orders[value < best], best = order, np.minimum(value, best)
    return orders
