"""Pooled autoregressions with ridge-shrunk links between all cells, or all components."""

from matdecorr.autoregression import LinkedAR
from matdecorr.forecasting.candidates.base import Candidate, Training
from matdecorr.forecasting.candidates.linear import LinearModel, components_of

# The links need an eigenanalysis and float64 copies of the series. Within these bounds, that takes
# seconds and a few hundred megabytes.
_MOST_OPERATIONS = 1e10
_MOST_VALUES = 2**23


class Links(Candidate):
    def suits(self, training: Training) -> bool:
        length, p, q = training.series.shape
        size = length * p * q
        if size > _MOST_VALUES or size * min(length, p * q) > _MOST_OPERATIONS:
            return False
        return training.supports_transform if self.transformer else p * q > 1 and training.varies

    def fit(self, training: Training) -> LinearModel:
        segmentation = training.segmentation if self.transformer else None
        series = components_of(training.series, segmentation)
        return LinearModel(self.name, LinkedAR.fit(series, training.shrunk_order), segmentation)
