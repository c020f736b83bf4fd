"""Models that take each cell alone: its mean, or an autoregression."""

from matdecorr.autoregression import CellAR, PooledAR
from matdecorr.autoregression.blocks import BlockModel
from matdecorr.forecasting.candidates.base import Candidate, Training
from matdecorr.forecasting.candidates.linear import LinearModel


class Mean(Candidate):
    """The mean, which for a prepared series is zero."""

    has_lags = False
    is_cellwise = True
    bytes_per_value = 4.0

    def fit(self, training: Training) -> LinearModel:
        return LinearModel(self.name, BlockModel(CellAR.fit(training.series, 0), ()))


class Autoregressions(Candidate):
    """An AR per cell by least squares, its order by AIC unless given."""

    is_cellwise = True
    bytes_per_value = 4.0

    def fit(self, training: Training) -> LinearModel:
        series, order = training.series, training.order
        cells = CellAR.select(series) if order is None else CellAR.fit(series, order)
        return LinearModel(self.name, BlockModel(cells, ()))


class Pooled(Candidate):
    """An AR per cell, shrunk towards the other cells' and towards zero."""

    is_cellwise = True

    def fit(self, training: Training) -> LinearModel:
        return LinearModel(self.name, PooledAR.estimate(training.series, training.shrunk_order))
