"""One VAR or MAR for the whole matrix."""

from dataclasses import dataclass, replace

import numpy as np

from matdecorr.autoregression.blocks import BlockModel, BlockOptions, longest_joint_order
from matdecorr.autoregression.cells import AIC_PENALTY
from matdecorr.exceptions import MatdecorrWarning, ShortSeriesWarning
from matdecorr.forecasting.candidates.base import Candidate, Training
from matdecorr.forecasting.candidates.blocks import diagnose_blocks
from matdecorr.forecasting.candidates.linear import LinearModel
from matdecorr.runtime import option


@dataclass(frozen=True)
class Joint(Candidate):
    """A MAR, or `as_vector` a VAR. Its order is by AIC unless given."""

    as_vector: bool = False

    runs_on_dask = False

    def suits(self, training: Training) -> bool:
        length, p, q = training.series.shape
        is_distinct = p * q > 1 if self.as_vector else min(p, q) > 1
        options = replace(self._options(training), is_required=False)
        return is_distinct and longest_joint_order(length, p, q, options) >= (training.order or 1)

    def fit(self, training: Training) -> LinearModel:
        series = training.series
        tiles = np.array([[0, 0, *series.shape[1:]]])
        return LinearModel(self.name, BlockModel.fit(series, tiles, self._options(training)))

    def diagnose(self, model: LinearModel, length: int) -> list[MatdecorrWarning]:
        assert isinstance(model.dynamics, BlockModel)
        if model.dynamics.batches:
            return diagnose_blocks(model.dynamics, length)
        message = (
            f"No {self.name.upper()} of order 1 or more earns its parameters on {length} times, so "
            f"the forecast is the mean. Give {option('order', 1)}, or use "
            f"{option('model', 'auto')}."
        )
        return [ShortSeriesWarning(message, length=length)]

    def _options(self, training: Training) -> BlockOptions:
        # A needless lag of a MAR leaves its factors unidentified. They then fit noise like the top
        # singular vectors of an m² × n² matrix: as (m + n)² parameters, up to twice their number.
        penalty = AIC_PENALTY * (1 if self.as_vector else 2)
        return BlockOptions(
            training.order, penalty, training.mar_method, self.as_vector, is_required=True
        )
