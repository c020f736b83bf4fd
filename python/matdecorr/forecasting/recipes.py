"""The stationary models by name: how each is fitted, and what it needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from matdecorr.autoregression import VAR, CellAR, LinkedAR, PooledAR
from matdecorr.autoregression.blocks import BlockModel, BlockOptions, longest_joint_order
from matdecorr.autoregression.cells import AIC_PENALTY, hannan_quinn_penalty, longest_order
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.base import segmentation_of
from matdecorr.decorrelation.segmentation import Segmentation
from matdecorr.exceptions import MatdecorrWarning, ShortSeriesWarning
from matdecorr.forecasting.models.linear import LinearModel, components_of
from matdecorr.runtime import option
from matdecorr.runtime.jobs import Array

# A shorter series leaves too few pairs of values at the lags in which dependence is sought.
_SHORTEST_DECORRELATED = 24
# A transform factorizes matrices as wide as an axis, which beyond this takes minutes.
LONGEST_AXIS = 5000
# Links need an eigenanalysis and float64 copies of the series. Within these bounds, that takes
# seconds and a few hundred megabytes.
_MOST_OPERATIONS, _MOST_VALUES = 1e10, 2**23


@dataclass(frozen=True)
class Training:
    """A stationary series and the user's options. Its transform is fitted once, when needed."""

    series: Array  # (T, p, q), of mean zero and without gaps
    order: int | None  # None leaves it to each recipe
    mar_method: str
    fit_transformer: Callable[[Array], Decorrelator | TSPCA]

    @cached_property
    def transformer(self) -> Decorrelator | TSPCA:
        return self.fit_transformer(self.series)

    @property
    def shrunk_order(self) -> int:
        """The order of a model that shrinks needless lags, and so need not choose among them."""
        return self.order or longest_order(len(self.series))


@dataclass(frozen=True)
class Recipe:
    """`fit(name, training)` gives the model. Model files hold the name, so it never changes."""

    fit: Callable[[str, Training], LinearModel] | None  # None for the mean, which is zero
    transformer: type[Decorrelator] | type[TSPCA] | None = None  # if it models components
    runs_on_dask: bool = True  # unless its fit needs the whole series in one place
    bytes_per_value: float = 12.0  # the memory of a fit, for the guard against running out


def can_decorrelate(shape: tuple[int, ...]) -> bool:
    length, p, q = shape
    return length >= _SHORTEST_DECORRELATED and 1 < max(p, q) <= LONGEST_AXIS


def fit_blocks(
    name: str,
    series: Array,
    segmentation: Segmentation,
    order: int | None,
    mar_method: str,
    *,
    pools_cells: bool = False,
) -> LinearModel:
    """The paper's block models, a joint one's order by the Hannan-Quinn criterion unless given.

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


def _blocks(name: str, training: Training) -> LinearModel:
    # The published transforms keep the plain least squares that they were published with.
    is_ours = getattr(training.transformer, "method", None) == "likelihood"
    segmentation = segmentation_of(training.transformer)
    return fit_blocks(
        name,
        training.series,
        segmentation,
        training.order,
        training.mar_method,
        pools_cells=is_ours,
    )


def _cells(name: str, training: Training) -> LinearModel:
    """An AR per cell by least squares, its order by AIC unless given."""
    series, order = training.series, training.order
    cells = CellAR.select(series) if order is None else CellAR.fit(series, order)
    return LinearModel(name, BlockModel(cells, ()))


def _pooled(name: str, training: Training) -> LinearModel:
    """An AR per cell, shrunk towards the other cells' and towards zero."""
    return LinearModel(name, PooledAR.estimate(training.series, training.shrunk_order))


def _joint(name: str, training: Training, *, as_vector: bool) -> LinearModel:
    """One MAR for the whole matrix, or `as_vector` one VAR. Its order is by AIC unless given."""
    # A needless lag of a MAR leaves its factors unidentified. They then fit noise like the top
    # singular vectors of an m² × n² matrix: as (m + n)² parameters, up to twice their number.
    penalty = AIC_PENALTY * (1 if as_vector else 2)
    options = BlockOptions(
        training.order, penalty, training.mar_method, as_vector, is_required=True
    )
    tiles = np.array([[0, 0, *training.series.shape[1:]]])
    return LinearModel(name, BlockModel.fit(training.series, tiles, options))


def _links(name: str, training: Training, *, of_components: bool) -> LinearModel:
    """Pooled autoregressions with ridge-shrunk links between all cells, or all components."""
    segmentation = segmentation_of(training.transformer) if of_components else None
    series = components_of(training.series, segmentation)
    return LinearModel(name, LinkedAR.fit(series, training.shrunk_order), segmentation)


RECIPES = {
    "ar": Recipe(_cells, bytes_per_value=4.0),
    "mar": Recipe(partial(_joint, as_vector=False), runs_on_dask=False),
    "var": Recipe(partial(_joint, as_vector=True), runs_on_dask=False),
    "blocks": Recipe(_blocks, Decorrelator),
    "tspca": Recipe(_blocks, TSPCA, runs_on_dask=False),
    "mean": Recipe(None, bytes_per_value=4.0),
    "pooled": Recipe(_pooled),
    "ridge": Recipe(partial(_links, of_components=False)),
    "linked": Recipe(partial(_links, of_components=True), Decorrelator),
}
# Those that a user can ask for. The default forecaster uses the others too.
NAMED = ("ar", "mar", "var", "blocks", "tspca", "mean")
# The most cautious, in which no cell's forecast uses another's values.
CELLWISE = "pooled"


def rivals(training: Training) -> list[str]:
    """Those that the default tries: distinct here, supported by the series, and affordable."""
    length, p, q = training.series.shape
    size, decorrelates = length * p * q, can_decorrelate(training.series.shape)
    links = p * q > 1 and size <= _MOST_VALUES and size * min(length, p * q) <= _MOST_OPERATIONS
    vector = longest_joint_order(length, p, q, BlockOptions(None, AIC_PENALTY, as_vector=True))
    suits = {
        CELLWISE: True,
        "var": p * q > 1 and vector >= (training.order or 1),
        "blocks": decorrelates,
        "ridge": links,
        "linked": links and decorrelates,
    }
    return [name for name, is_suited in suits.items() if is_suited]


def has_collapsed(model: LinearModel) -> bool:
    """Whether a joint model was asked for, and none earned its parameters."""
    is_joint = model.name in ("mar", "var") and isinstance(model.dynamics, BlockModel)
    return is_joint and not model.dynamics.order


def diagnose_model(model: LinearModel, length: int) -> list[MatdecorrWarning]:
    """What a user who asked for this model should know of its fit to `length` time steps."""
    if has_collapsed(model):
        message = (
            f"No {model.name.upper()} of order 1 or more earns its parameters on {length} times, "
            f"so the forecast is the mean. Give {option('order', 1)}, or use "
            f"{option('model', 'auto')}."
        )
        return [ShortSeriesWarning(message, length=length)]
    batches = model.dynamics.batches if isinstance(model.dynamics, BlockModel) else ()
    vectors = [(x.cells[0].size, x.model.order) for x in batches if isinstance(x.model, VAR)]
    return [
        ShortSeriesWarning(
            f"{length} times are too few for a VAR({order}) of {size} series by least squares, so "
            f"it is a ridge regression. Use {option('order', 'auto')}.",
            length=length,
        )
        for size, order in dict.fromkeys(vectors)
        if not VAR.is_determined(length, size, order)
    ]
