"""The paper's W and its eigenvectors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from matdecorr import _core
from matdecorr.runtime import interruptible, threads
from matdecorr.runtime.products import bilinear, mix_columns
from matdecorr.runtime.slabbed import SlabbedSeries

FUNCTIONS = (None, "sqrt", "log1p", "square")
# Up to this length a T × T matrix for each slab is cheap, whatever the size of the series.
_SHORT = 512
_LABEL = "Summing lagged covariances"


@dataclass(frozen=True)
class Moment:
    """Which W to sum: lags from -`lags` to `lags`, f of Remark 3, and the threshold on V."""

    lags: int
    function: str | None = None
    threshold: float = 0.0

    @property
    def is_plain(self) -> bool:
        return self.function is None and self.threshold == 0

    def scales(self, length: int) -> np.ndarray:
        return 1 / (length - np.abs(np.arange(-self.lags, self.lags + 1.0)))


def moment_matrix(
    series: SlabbedSeries, moment: Moment, whitener: np.ndarray | None = None
) -> np.ndarray:
    """W for the columns of `x[t] @ whitener.T`."""
    length, p, q = series.shape

    def whiten(slab: np.ndarray) -> np.ndarray:
        return slab if whitener is None else mix_columns(slab, whitener)

    gram_is_small = length <= max(_SHORT, p * q // 32)
    if moment.is_plain and gram_is_small and _core.gram_route_is_cheaper(length, p, q, moment.lags):
        (gram,) = series.sum(lambda x: (_core.time_gram(whiten(x), threads=threads()),), _LABEL)
        weights = _core.lag_weights(gram, moment.scales(length))
        # Given its weights, W is quadratic in the data: whitening it afterwards saves a pass.
        (total,) = series.sum(partial(_weighted_products, weights=weights), _LABEL)
        if whitener is not None:
            total = interruptible(bilinear)(total[None], whitener, whitener)[0]
    else:
        total = kernel_sum(series if whitener is None else series.apply(whiten, _LABEL), moment)
    total /= p**2
    return total


def _weighted_products(slab: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray]:
    """A slab's Σ K[s, t] Y[s]ᵀ Y[t]. The weights K are positive semi-definite."""
    if slab.dtype == np.float64 or 2 * len(slab) > slab.shape[2]:
        return (_core.weighted_moment(slab, weights, threads=threads()),)
    # The kernel works in float64. Beside a long axis K's root costs little, and allows float32.
    values, vectors = np.linalg.eigh(weights)
    root = (vectors * np.sqrt(values.clip(0))).T.astype(np.float32)
    lines = (root @ slab.reshape(len(slab), -1)).reshape(-1, slab.shape[2])
    return (lines.T @ lines,)


def kernel_sum(series: SlabbedSeries, moment: Moment) -> np.ndarray:
    """p² times W, left to the kernel's own tiles and choice of route."""
    scales = moment.scales(series.shape[0])
    tiles = series.pairs(
        lambda slab, other, report: _core.lag_moment(
            slab,
            scales,
            other=other,
            function=moment.function,
            threshold=moment.threshold,
            threads=threads(),
            progress=report,
        ),
        _LABEL,
    )
    return sum((tile for _, _, tile in tiles), start=np.zeros(()))


@interruptible
def eigenvectors(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues in falling order, and their vectors as columns."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1].copy(), np.ascontiguousarray(vectors[:, ::-1])
