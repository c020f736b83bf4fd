"""Approximate groups: the finest that hold a given share of the dependence left.

Real series seldom fall into exact blocks, and then the test rightly links everything. The paper's
Remark 1(iv) has groups that hold the strong links and ignore the weak ones.
"""

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from matdecorr.decorrelation.groups.grouping import after_merges


def counts_holding(row_shares: np.ndarray, col_shares: np.ndarray, keep: float) -> tuple[int, int]:
    """The numbers of row and column groups that make the most blocks, and hold `keep`.

    `shares[k, l]` is the part of all the dependence that lies between components k and l. A pair
    of cells that both axes part is counted as lost twice, so the blocks hold at least `keep`.
    """
    rows, cols = _least_losses(row_shares), _least_losses(col_shares)
    # For each number of row groups, the most column groups that the rest of the allowance buys.
    widths = np.searchsorted(cols, 1 - keep - rows + 1e-12, side="right")
    heights = np.arange(1, len(rows) + 1)
    best = np.lexsort((rows + cols[widths - 1], -heights * widths))[0]
    return int(heights[best]), int(widths[best])


def groups_by_share(shares: np.ndarray, count: int) -> np.ndarray:
    """Each component's number among `count` groups."""
    merges = min(_trees(shares), key=lambda tree: _losses(tree)[count - 1])
    return after_merges(merges, len(shares) - count)


def share_between(shares: np.ndarray, sizes: np.ndarray) -> float:
    """The part of the dependence that lies between these contiguous groups."""
    numbers = np.repeat(np.arange(len(sizes)), sizes)
    return float(shares.sum(where=numbers[:, None] != numbers))


def _least_losses(shares: np.ndarray) -> np.ndarray:
    return np.min([_losses(merges) for merges in _trees(shares)], axis=0)


def _trees(shares: np.ndarray) -> list[np.ndarray]:
    """Two orders in which to merge the components, as SciPy's linkages, of negated mean shares.

    Average linkage finds clusters. Where dependence is diffuse instead, it costs less to split off
    the weakest component again and again.
    """
    size = len(shares)
    if size == 1:
        return [np.empty((0, 4))]
    chain, totals = np.empty((size - 1, 4)), shares.sum(axis=1)
    for rest in range(size - 1, 0, -1):
        weakest = np.argmin(totals)
        chain[rest - 1] = weakest, size + rest - 2, -max(totals[weakest], 0) / rest, rest + 1
        totals -= shares[weakest]
        totals[weakest] = np.inf
    chain[0, 1] = np.argmin(totals)
    return [linkage(-squareform(shares, checks=False), "average"), chain]


def _losses(merges: np.ndarray) -> np.ndarray:
    """The part of the dependence that lies between 1, 2, ... groups."""
    sizes = np.concatenate([np.ones(len(merges) + 1), merges[:, 3]])
    gains = -2 * merges[:, 2] * sizes[merges[:, :2].astype(int)].prod(axis=1)
    return np.concatenate([[0], np.cumsum(gains[::-1])])
