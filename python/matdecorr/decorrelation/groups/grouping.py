"""From the dependence between pairs of columns to groups of columns."""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform


@dataclass(frozen=True)
class Rule:
    """How to cut one axis's scores. `count` and `extra` overrule the number of groups."""

    kind: str  # "ratio", "test", "threshold" or "none"; or "share", which only `regroup` makes
    level: float = 0.01
    threshold: float | None = None
    delta: float = 0.0
    count: int | None = None
    extra: int = 0


def find_groups(scores: np.ndarray, pvalues: np.ndarray, rule: Rule) -> tuple[np.ndarray, float]:
    """Each column's group number, and the cut: pairs that score above it are linked.

    Groups are the connected components of the links. Moving the cut merges the two most
    dependent groups, or splits a group at its weakest necessary link.
    """
    size = len(scores)
    if size == 1:
        return np.zeros(1, int), np.inf
    pairs = squareform(scores, checks=False)
    cut = _cut(pairs, squareform(pvalues, checks=False), rule)
    # Single linkage lists the merges that a falling cut makes, and the score of each.
    merges = linkage(-pairs, "single")
    strengths = -merges[:, 2]
    made = int(np.sum(strengths > cut))
    if rule.count is not None or rule.extra:
        count = size - made if rule.count is None else rule.count
        made = size - int(np.clip(count + rule.extra, 1, size))
        cut = float(strengths[made]) if made < size - 1 else _below(strengths[-1])
    return after_merges(merges, made), cut


def after_merges(merges: np.ndarray, made: int) -> np.ndarray:
    """Each column's group number, once the first `made` merges of a linkage are made."""
    size = len(merges) + 1
    firsts = list(range(size))
    pairs = merges[:made, :2].astype(int).tolist()
    # Each cluster learns its first column from its parts, and then hands it down to them.
    for a, b in pairs:
        firsts.append(min(firsts[a], firsts[b]))
    for (a, b), cluster in zip(reversed(pairs), range(size + made - 1, 0, -1), strict=False):
        firsts[a] = firsts[b] = firsts[cluster]
    return np.unique(firsts[:size], return_inverse=True)[1]


def ratio_cut(pairs: np.ndarray, delta: float, share: float = 0.5) -> float:
    """The score after the steepest relative fall, within the first `share` of the sorted pairs."""
    falling = np.sort(pairs)[::-1][: max(1, int(share * len(pairs))) + 1]
    ratios = (falling[:-1] + delta) / np.maximum(falling[1:] + delta, np.finfo(float).eps)
    return float(falling[np.argmax(ratios) + 1])


def _cut(pairs: np.ndarray, pvalues: np.ndarray, rule: Rule) -> float:
    if rule.kind == "threshold" and rule.threshold is not None:
        return float(rule.threshold)
    if rule.kind == "none":
        return np.inf
    if rule.kind == "ratio" and len(pairs) > 1:
        return ratio_cut(pairs, rule.delta)
    unlinked = pairs[pvalues > rule.level]
    return float(unlinked.max()) if len(unlinked) else _below(pairs.min())


def _below(score: float) -> float:
    return float(score - 1e-6 * max(abs(score), 1.0))


def contiguous(numbers: np.ndarray, rank: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order that makes groups contiguous, and the groups' sizes in that order.

    Groups come by their best-ranked member, and members by rank.
    """
    best = np.full(numbers.max() + 1, len(rank))
    np.minimum.at(best, numbers, rank)
    return np.lexsort((rank, best[numbers])), np.bincount(numbers)[np.argsort(best)]


def split_indices(sizes: np.ndarray) -> list[np.ndarray]:
    return np.split(np.arange(sizes.sum()), np.cumsum(sizes)[:-1])
