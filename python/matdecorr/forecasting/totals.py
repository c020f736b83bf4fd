"""Exact linear relations among rows or columns, such as totals, and forecasts that keep them."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from matdecorr.decorrelation.centring import balance
from matdecorr.decorrelation.panel import LocalPanel
from matdecorr.decorrelation.whitening import whitener

_ROUNDS = 200


@dataclass(frozen=True)
class Relations:
    """In each row i that they bind, `((x[i] - anchor[i]) / unit[i]) @ normals` is zero."""

    transposed: bool
    normals: np.ndarray  # (q, relations)
    anchor: np.ndarray  # (p, q); a NaN row is not bound
    unit: np.ndarray  # (p, q)
    weights: np.ndarray  # (p, q): how far each cell may move, as a variance

    def correction(self, forecast: np.ndarray) -> np.ndarray:
        """The least weighted change that makes a (h, p, q) forecast satisfy the relations."""
        values = forecast.mT if self.transposed else forecast
        involved = np.abs(self.normals).max(axis=1) > 0
        excess = np.where(involved, (values - self.anchor) / self.unit, 0) @ self.normals
        movable = self.weights[:, :, None] * self.normals
        share = movable @ np.linalg.pinv(self.normals.T @ movable, hermitian=True)
        change = -np.einsum("ikr,hir->hik", share, np.nan_to_num(excess)) * self.unit
        return change.mT if self.transposed else change


def find_relations(values: np.ndarray, spread: np.ndarray) -> tuple[Relations, ...]:
    """Relations on either axis, from the lines without gaps. `spread` is each cell's range."""
    unit = np.outer(*balance(spread))
    found = (
        _among_columns(values, spread, unit, transposed=False),
        _among_columns(values.mT, spread.T, unit.T, transposed=True),
    )
    return tuple(relations for relations in found if relations is not None)


def reconcile(forecast: np.ndarray, relations: tuple[Relations, ...]) -> np.ndarray:
    """Project on the relations of each axis in turn, which converges to the joint projection."""
    for _ in range(_ROUNDS if len(relations) > 1 else 1):
        settled = True
        for one_axis in relations:
            change = one_axis.correction(forecast)
            forecast = forecast + change
            settled &= not np.any(np.abs(change) > 1e-13 * np.abs(forecast))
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
    return Relations(
        transposed, normals, np.concatenate(anchors) * unit, unit, (spread / unit) ** 2
    )
