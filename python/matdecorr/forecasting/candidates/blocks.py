"""The paper's forecaster: transform the series, and model each block of components alone."""

from matdecorr.autoregression import VAR
from matdecorr.autoregression.blocks import BlockModel, BlockOptions
from matdecorr.autoregression.cells import hannan_quinn_penalty
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.exceptions import MatdecorrWarning, ShortSeriesWarning
from matdecorr.forecasting.candidates.base import Candidate, Training
from matdecorr.forecasting.candidates.linear import LinearModel, components_of
from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array


class Blocks(Candidate):
    def suits(self, training: Training) -> bool:
        return training.supports_transform

    def fit(self, training: Training) -> LinearModel:
        # The published transforms keep the plain least squares that they were published with.
        is_ours = getattr(training.transformer, "method", None) == "likelihood"
        return fit_blocks(
            self.name,
            training.series,
            training.segmentation,
            training.order,
            training.mar_method,
            pools_cells=is_ours,
        )

    def diagnose(self, model: LinearModel, length: int) -> list[MatdecorrWarning]:
        assert isinstance(model.dynamics, BlockModel)
        return diagnose_blocks(model.dynamics, length)


def fit_blocks(
    name: str,
    series: Array,
    segmentation: Segmentation,
    order: int | None,
    mar_method: str,
    *,
    pools_cells: bool = False,
) -> LinearModel:
    """Block models, a joint one's order by the Hannan-Quinn criterion unless given.

    Among many blocks, AIC would let too many parameters in by chance.
    """
    options = BlockOptions(
        order, hannan_quinn_penalty(len(series)), mar_method, pools_cells=pools_cells
    )
    # Single cells need no tile, and a million of them would add to the peak of memory.
    tiles = segmentation.tiles()
    tiles = tiles[tiles[:, 2] * tiles[:, 3] > 1]
    dynamics = BlockModel.fit(components_of(series, segmentation), tiles, options)
    return LinearModel(name, dynamics, segmentation)


def diagnose_blocks(model: BlockModel, length: int) -> list[MatdecorrWarning]:
    """A warning for each size of VAR that has more regressors than observations."""
    vectors = [
        (batch.cells[0].size, batch.model.order)
        for batch in model.batches
        if isinstance(batch.model, VAR)
    ]
    return [
        ShortSeriesWarning(
            f"{length} times are too few for a VAR({order}) of {size} series by least squares, so "
            f"it is a ridge regression. Use {option('order', 'auto')}.",
            length=length,
        )
        for size, order in dict.fromkeys(vectors)
        if not VAR.is_determined(length, size, order)
    ]
