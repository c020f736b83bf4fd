"""A model for each block: AR for a cell, VAR for a row or column, MAR otherwise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from matdecorr.autoregression import MAR, VAR, CellAR
from matdecorr.autoregression.regression import lagged
from matdecorr.runtime import parallel_map, slices

_MAX_ORDER = 5
# A joint model is tried only with this many observations for each of its parameters...
_OBSERVATIONS_PER_PARAMETER = 3
# ...and if a pass over its block costs at most this many operations.
_VAR_OPERATIONS = 2e10
_MAR_OPERATIONS = 2e8
_BATCH_SIZE = 2**21


@dataclass(frozen=True)
class Plan:
    """How to fit. `penalty` is the price of a parameter when `order` is None."""

    order: int | None
    penalty: float
    mar_method: str = "ls"
    as_vector: bool = False  # a VAR whatever the shape
    whole: bool = False  # the user asked for this joint model: no AR per cell, no cost limit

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

    @classmethod
    def fit(cls, series: np.ndarray, tiles: np.ndarray, plan: Plan) -> "BlockModel":
        if plan.order == 0:
            return cls(CellAR.fit(series, 0), ())
        joint = tiles if plan.whole else tiles[tiles[:, 2] * tiles[:, 3] > 1]
        jobs = [
            index
            for index in _batches(joint, series.shape)
            if plan.order or longest_joint_order(len(series), index.shape[1], index.shape[2], plan)
        ]
        fit = partial(_fit_batch, series, plan)
        large = series.size > _BATCH_SIZE
        fitted = parallel_map(fit, jobs, "Fitting the blocks") if large else map(fit, jobs)
        batches = tuple(batch for some in fitted for batch in some)
        alone = np.full(series.shape[1:], not plan.whole)
        for batch in batches:
            alone.flat[batch.cells] = False
        if plan.order is None:
            return cls(CellAR.select_among(series, alone), batches)
        return cls(CellAR.fit(series, plan.order * alone), batches)

    @property
    def order(self) -> int:
        return max([self.cells.order, *(batch.model.order for batch in self.batches)])

    @property
    def parameters(self) -> float:
        counts = self.cells.orders.astype(float).ravel()
        for batch in self.batches:
            counts[batch.cells] = batch.model.parameters
        return float(counts.mean())

    def refit(self, series: np.ndarray) -> "BlockModel":
        batches = (replace(b, model=b.model.refit(_gather(series, b.cells))) for b in self.batches)
        return BlockModel(self.cells.refit(series), tuple(batches))

    def step(self, lags: Sequence[np.ndarray]) -> np.ndarray:
        result = np.ascontiguousarray(self.cells.step(lags))
        for batch in self.batches:
            own = [_gather(lag, batch.cells) for lag in lags[: batch.model.order]]
            result.reshape(len(result), -1)[:, batch.cells] = batch.model.step(own)
        return result


def longest_joint_order(length: int, m: int, n: int, plan: Plan) -> int:
    """The highest order of an m × n joint model that the data support and the cost allows."""
    vector = plan.is_vector(m, n)
    for order in range(min(_MAX_ORDER, max(1, length // 12)), 0, -1):
        count, size = length - order, m * n
        parameters = order * (size if vector else (m * m + n * n) / size)
        if vector:
            affordable = (order * size) ** 2 * count <= _VAR_OPERATIONS
        else:
            affordable = (
                order * min(count, 2 * (order + 1) * size) * size * (m + n) <= _MAR_OPERATIONS
            )
        supported = _OBSERVATIONS_PER_PARAMETER * parameters <= count
        if supported and (affordable or (plan.whole and order == 1)):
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


def _gather(series: np.ndarray, cells: np.ndarray) -> np.ndarray:
    flat = series.reshape(len(series), -1)
    if cells.size == flat.shape[1] and len(cells) == 1:
        return series[:, None]
    return flat.take(cells, axis=1)


def _fit_joint(blocks: np.ndarray, order: int, plan: Plan, *, rough: bool = False) -> VAR | MAR:
    if plan.is_vector(*blocks.shape[2:]):
        return VAR.fit(blocks, order)
    return MAR.fit(blocks, order, plan.mar_method, rough=rough)


def _fit_batch(series: np.ndarray, plan: Plan, index: np.ndarray) -> list[Batch]:
    blocks = _gather(series, index)
    if plan.order is not None:
        return [Batch(index, _fit_joint(blocks, plan.order, plan))]
    orders = _select(blocks, plan)
    return [
        Batch(index[orders == order], _fit_joint(blocks[:, orders == order], int(order), plan))
        for order in np.unique(orders[orders > 0])
    ]


def _rival(blocks: np.ndarray, plan: Plan) -> CellAR:
    """What a joint model has to beat: an AR per cell, or the mean if the user asked for it."""
    flat = blocks.reshape(len(blocks), -1, blocks.shape[-1])
    model = CellAR.fit(flat, 0) if plan.whole else CellAR.select(flat, plan.penalty)
    shape = blocks.shape[1:]
    return CellAR(model.coefficients.reshape(model.order, *shape), model.orders.reshape(shape))


def _select(blocks: np.ndarray, plan: Plan) -> np.ndarray:
    """Each block's joint order, or 0 where an AR per cell does better for its parameters."""
    length, batch, m, n = blocks.shape
    rival, longest = _rival(blocks, plan), longest_joint_order(length, m, n, plan)
    start = max(longest, rival.order)
    count = length - start
    # A cell that every model predicts exactly must not decide among them.
    floor = 1e-10 * np.einsum("tbij,tbij->bij", blocks, blocks, dtype=np.float64) + 1e-300
    is_matrix = not plan.is_vector(m, n)

    def criterion(model: CellAR | VAR | MAR) -> np.ndarray:
        errors = blocks[start:] - model.step(lagged(blocks, max(model.order, 1), start))
        squares = np.einsum("tbij,tbij->bij", errors, errors, dtype=np.float64) + floor
        if plan.whole and is_matrix:
            # A MAR is fitted to the total, and may serve the cells of little variance badly.
            squares[...] = squares.mean(axis=(1, 2), keepdims=True)
        if isinstance(model, CellAR):
            parameters = model.orders.astype(float)
        elif isinstance(model, MAR):
            parameters = model.effective_parameters(errors)[:, None, None]
        else:
            parameters = np.array(model.parameters)
        price = plan.penalty * parameters * count / np.maximum(count - parameters - 1, 0.5)
        return np.sum(count * np.log(squares) + price, axis=(1, 2))

    best, orders = criterion(rival), np.zeros(batch, int)
    for order in range(1, longest + 1):
        if order > orders.max() + 2:
            break
        value = criterion(_fit_joint(blocks[start - order :], order, plan, rough=True))
        orders[value < best], best = order, np.minimum(value, best)
    return orders
