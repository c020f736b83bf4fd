"""Exact linear relations among rows or columns, such as totals, and forecasts that keep them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space

from matdecorr.decorrelation.centring import balance
from matdecorr.decorrelation.panel import LocalPanel
from matdecorr.decorrelation.whitening import whitener

_ROUNDS = 200
# Relative to the values: a relation still holds if it misses by no more than float32 would.
_PRECISION = 1e-5


@dataclass(frozen=True)
class Relations:
    """In each row i that they bind, `((x[i] - anchor[i]) / unit[i]) @ normals` is zero."""

    transposed: bool
    normals: np.ndarray  # (q, relations)
    anchor: np.ndarray  # (p, q); a NaN row is not bound
    unit: np.ndarray  # (p, q)
    spread: np.ndarray  # (p, q): each cell's range, over `unit`

    def correction(self, forecast: np.ndarray, floor: float) -> np.ndarray:
        """The least weighted change that makes a (h, p, q) forecast satisfy the relations.

        A cell may move as far as it has varied, and less the nearer it is to a finite `floor`.
        """
        values = forecast.mT if self.transposed else forecast
        room = self.spread if floor == -np.inf else np.nan_to_num(values - floor) / self.unit
        movable = (self.spread * room)[..., None] * self.normals
        share = movable @ np.linalg.pinv(self.normals.T @ movable, hermitian=True)
        change = -(share @ self._excess(values)[..., None])[..., 0] * self.unit
        return change.mT if self.transposed else change

    def tested(self, values: np.ndarray) -> "Relations":
        """Without the rows in which new (T, p, q) values break a relation."""
        values = values.mT if self.transposed else values
        rounding = _PRECISION * np.nan_to_num(np.abs(values) / self.unit + self.spread)
        broken = (np.abs(self._excess(values)) > rounding @ np.abs(self.normals)).any(axis=(0, 2))
        return replace(self, anchor=np.where(broken[:, None], np.nan, self.anchor))

    def _excess(self, values: np.ndarray) -> np.ndarray:
        """By how much each row misses each relation; zero where a gap hides it."""
        involved = np.abs(self.normals).max(axis=1) > 0
        return np.nan_to_num(
            np.where(involved, (values - self.anchor) / self.unit, 0) @ self.normals
        )


def find_relations(values: np.ndarray) -> tuple[Relations, ...]:
    """Relations on either axis, from the lines without gaps."""
    spread = np.nan_to_num(np.subtract(np.fmax.reduce(values), np.fmin.reduce(values), dtype=float))
    unit = np.outer(*balance(spread))
    found = (
        _among_columns(values, spread, unit, transposed=False),
        _among_columns(values.mT, spread.T, unit.T, transposed=True),
    )
    return tuple(relations for relations in found if relations is not None)


def surviving(relations: tuple[Relations, ...], values: np.ndarray) -> tuple[Relations, ...]:
    return tuple(one_axis.tested(values) for one_axis in relations)


def reconcile(forecast: np.ndarray, relations: tuple[Relations, ...], floor: float) -> np.ndarray:
    """Project on the relations of each axis in turn, without ever reaching the `floor`."""
    for _ in range(_ROUNDS):
        settled = True
        for one_axis in relations:
            change = one_axis.correction(forecast, floor)
            forecast = forecast + np.fmax(change, 0.9 * (floor - forecast))
            settled &= not np.any(np.abs(change) > 1e-13 * np.fmax.reduce(np.abs(forecast)))
        if settled:
            break
    return forecast


def _among_columns(
    values: np.ndarray, spread: np.ndarray, unit: np.ndarray, *, transposed: bool
) -> Relations | None:
    length, p, q = values.shape
    live = spread.any(axis=0)
    # With few lines, relations would hold by chance.
    needed = 2 * live.sum() + 5
    if live.sum() < 2 or (length - 1) * p < needed:
        return None

    def moments(slab: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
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
    panel = LocalPanel(values).centred(np.zeros((p, q)), 1 / unit)
    for products, anchor, lines in panel.map(moments, "Looking for totals"):
        gram += products
        anchors.append(anchor)
        count += lines
    live = np.diagonal(gram) > 0
    if count < needed or (span := whitener(gram).mixing[live]).shape[1] == live.sum():
        return None
    normals = np.zeros((q, live.sum() - span.shape[1]))
    normals[live] = null_space(span.T, rcond=0)
    normals[np.abs(normals).max(axis=1) < 1e-9] = 0
    return Relations(transposed, normals, np.concatenate(anchors) * unit, unit, spread / unit)
