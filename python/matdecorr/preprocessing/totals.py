"""Exact linear relations among rows or columns, such as totals, and forecasts that keep them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space, qr

from matdecorr.decorrelation.transform.centring import balance
from matdecorr.decorrelation.transform.whitening import whitener
from matdecorr.runtime.jobs import Array, Slabs, extremes

# The projections alternate until they move no value by more than rounding would, or this often.
_SETTLED = 1e-13
_ROUNDS = 200
# A projection takes a value at most this share of the way to the floor, which it must not reach.
_LONGEST_FALL = 0.9
# Relative to the values: a relation still holds if it misses by no more than float32 would.
_PRECISION = 1e-5
_LABEL = "Looking for totals"


@dataclass(frozen=True)
class Relations:
    """In each row i that they bind, `((x[i] - anchor[i]) / unit[i]) @ normals` is zero."""

    transposed: bool
    normals: np.ndarray  # (q, relations)
    anchor: np.ndarray  # (p, q); a NaN row is not bound
    unit: np.ndarray  # (p, q)
    spread: np.ndarray  # (p, q): each cell's range, over `unit`

    def correction(self, forecast: np.ndarray, floor: float, is_free: np.ndarray) -> np.ndarray:
        """The least weighted change that makes a (h, p, q) forecast satisfy the relations.

        A cell that `is_free` may move as far as it has varied, and less the nearer it is to a
        finite `floor`. The forecast may have further axes in front.
        """
        values, is_free = (x.mT if self.transposed else x for x in (forecast, is_free))
        room = self.spread if floor == -np.inf else np.nan_to_num(values - floor) / self.unit
        # Less room than this would overflow the inverse.
        room = room * (is_free & (np.abs(room) > 1e-100))
        movable = (self.spread * room)[..., None] * self.normals
        share = movable @ np.linalg.pinv(self.normals.T @ movable, hermitian=True)
        change = -(share @ self._excess(values)[..., None])[..., 0] * self.unit
        return change.mT if self.transposed else change

    def dependent(self, preference: np.ndarray) -> np.ndarray:
        """In each row of (h, p, q) cells, one for each relation, which the others then determine.

        Those of the highest `preference` are taken, and among them the largest, such as a total.
        """
        weights = preference.mT if self.transposed else preference
        distinct, where = np.unique(
            weights.reshape(-1, len(self.normals)), axis=0, return_inverse=True
        )
        found, normals = np.zeros(distinct.shape, bool), self.normals.T * self.spread.mean(axis=0)
        for line, weight in zip(found, distinct, strict=True):
            line[qr(normals * weight, mode="r", pivoting=True)[1][: len(normals)]] = True
        found = (found & (distinct > 0))[where.ravel()].reshape(weights.shape)
        return found.mT if self.transposed else found

    def tested(self, values: Array) -> "Relations":
        """Without the rows in which new (T, p, q) values break a relation."""
        broken = np.any([*Slabs.of_times(values, _LABEL).map(self._broken)], axis=0)
        return replace(self, anchor=np.where(broken[:, None], np.nan, self.anchor))

    def _broken(self, values: np.ndarray) -> np.ndarray:
        values = values.mT if self.transposed else values
        rounding = _PRECISION * np.nan_to_num(np.abs(values) / self.unit + self.spread)
        return (np.abs(self._excess(values)) > rounding @ np.abs(self.normals)).any(axis=(0, 2))

    def _excess(self, values: np.ndarray) -> np.ndarray:
        """By how much each row misses each relation; zero where a gap hides it."""
        involved = np.abs(self.normals).max(axis=1) > 0
        return np.nan_to_num(
            np.where(involved, (values - self.anchor) / self.unit, 0) @ self.normals
        )


@dataclass(frozen=True)
class Totals:
    """The relations that have held throughout.

    Nothing is taken out on the way in, since the models cope with directions without variance.
    """

    relations: tuple[Relations, ...]  # for each axis that has any

    @classmethod
    def fit(cls, values: Array) -> "Totals":
        """From the lines without gaps of a raw (T, p, q) series."""
        low, high = extremes(values)
        spread = np.nan_to_num(np.subtract(high, low, dtype=float))
        unit = np.outer(*balance(spread))
        found = (
            _among_columns(values, spread, unit, transposed=False),
            _among_columns(values.swapaxes(1, 2), spread.T, unit.T, transposed=True),
        )
        return cls(tuple(relations for relations in found if relations is not None))

    def tested(self, values: Array) -> "Totals":
        """Without the relations that new (T, p, q) values break."""
        return Totals(tuple(one_axis.tested(values) for one_axis in self.relations))

    def reconcile(self, forecast: np.ndarray, floor: float, is_free: np.ndarray) -> np.ndarray:
        """Project (h, p, q) values on each axis' relations in turn, staying above the `floor`."""
        for _ in range(_ROUNDS):
            settled = True
            for one_axis in self.relations:
                change = one_axis.correction(forecast, floor, is_free)
                forecast = forecast + np.fmax(change, _LONGEST_FALL * (floor - forecast))
                settled &= not np.any(np.abs(change) > _SETTLED * np.fmax.reduce(np.abs(forecast)))
            if settled:
                break
        return forecast


def _among_columns(
    values: Array, spread: np.ndarray, unit: np.ndarray, *, transposed: bool
) -> Relations | None:
    length, p, q = values.shape
    live = np.count_nonzero(spread, axis=0) > 0
    # With few lines, relations would hold by chance.
    needed = 2 * live.sum() + 5
    if live.sum() < 2 or (length - 1) * p < needed:
        return None
    # Most series have no relation, and a few time steps show that.
    recent = values[-(2 + 2 * needed // p) :]
    if 2 * len(recent) < length:
        gram = _moments(recent, unit, live)[0]
        if gram.any() and len(whitener(gram).unmixing) == live.sum():
            return None
    gram, anchors, count = _moments(values, unit, live)
    live = np.diagonal(gram) > 0
    if count < needed or (span := whitener(gram).mixing[live]).shape[1] == live.sum():
        return None
    normals = np.zeros((q, live.sum() - span.shape[1]))
    normals[live] = null_space(span.T, rcond=0)
    normals[np.abs(normals).max(axis=1) < 1e-9] = 0
    return Relations(transposed, normals, anchors * unit, unit, spread / unit)


def _moments(
    values: Array, unit: np.ndarray, live: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int]:
    """Of the lines without gaps: their products around each row's first, those, and their count."""
    q = values.shape[2]

    def moments(slab: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
        slab = np.multiply(slab, 1 / unit, order="C", dtype=np.float64)
        slab[..., ~live] = 0
        complete = ~np.isnan(slab).any(axis=2)
        counts = complete.sum(axis=0)
        anchor = slab[complete.argmax(axis=0), np.arange(slab.shape[1])]
        anchor[counts == 0] = np.nan
        slab -= anchor
        slab[~complete] = 0
        lines = slab.reshape(-1, q)
        return lines.T @ lines, anchor, int(np.maximum(counts - 1, 0).sum())

    gram, anchors, count = np.zeros((q, q)), [], 0
    slabs = Slabs.of_lines(values, _LABEL)
    for products, anchor, lines in slabs.map(moments, lambda rows: (unit[rows],)):
        gram += products
        anchors.append(anchor)
        count += lines
    return gram, np.concatenate(anchors), count
