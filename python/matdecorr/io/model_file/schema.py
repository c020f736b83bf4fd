"""What a model file may hold: a stable tag for each kind of record, and the names of its fields.

The strings here are the format; the classes and attributes are only where it lands today. After
renaming a class, change the class on its line. After renaming an attribute, move its field out of
the string and write `field="new_attribute"`. Neither changes any file. Changing a tag, a field's
name or its meaning does: raise `FORMAT_VERSION`, and add a step to `migrations.py`.
"""

from matdecorr.autoregression import MAR, VAR, CellAR, LinkedAR, PooledAR
from matdecorr.autoregression.blocks import Batch, BlockModel
from matdecorr.autoregression.smoothing import SmoothingRegression
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.fitting import Fit, Settings
from matdecorr.decorrelation.groups.grouping import Rule
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.survey import AxisSurvey, Survey
from matdecorr.decorrelation.transform.moments import Moment
from matdecorr.decorrelation.transform.whitening import Basis
from matdecorr.forecasting import Forecaster
from matdecorr.forecasting.candidates import LinearModel
from matdecorr.forecasting.candidates.bases import Bases
from matdecorr.forecasting.candidates.smoothing import SmoothingModel
from matdecorr.forecasting.combination import Combination, Validation
from matdecorr.forecasting.ensemble import EnsembleState
from matdecorr.forecasting.ensemble.autoregressions import Autoregressions
from matdecorr.forecasting.ensemble.combining import Weights
from matdecorr.forecasting.ensemble.errors import ErrorModel
from matdecorr.forecasting.ensemble.members import Members
from matdecorr.forecasting.ensemble.observations import Observations
from matdecorr.forecasting.ensemble.report import Outliers, Scores
from matdecorr.forecasting.ensemble.scale_model import ScaleModel
from matdecorr.forecasting.events import EventState
from matdecorr.forecasting.naive import NaiveState
from matdecorr.forecasting.stationary import StationaryState
from matdecorr.io.model_file.records import record
from matdecorr.preprocessing.cells import CellSelection
from matdecorr.preprocessing.clock import LocalClock
from matdecorr.preprocessing.differences import Differences
from matdecorr.preprocessing.effects import Effects
from matdecorr.preprocessing.filling import CellFilling, GapFilling
from matdecorr.preprocessing.kronecker import KroneckerAR
from matdecorr.preprocessing.last_values import LastValues
from matdecorr.preprocessing.outliers import Screen
from matdecorr.preprocessing.peaks import Peaks
from matdecorr.preprocessing.periods import Seasons
from matdecorr.preprocessing.pipeline import PreparedSeries
from matdecorr.preprocessing.scales import Scale
from matdecorr.preprocessing.seasons import SeasonalMean
from matdecorr.preprocessing.streams import Stream
from matdecorr.preprocessing.totals import Relations, Totals
from matdecorr.preprocessing.units import Units
from matdecorr.preprocessing.working_scales import Logarithm, Standardization
from matdecorr.runtime.history import History
from matdecorr.series.calendars import Calendar
from matdecorr.series.holidays import Holidays
from matdecorr.series.labels import Labels
from matdecorr.series.timeline import Timeline

FORMAT_VERSION = 2

# `output` is scikit-learn's record of a call of `set_output`.
_TRANSFORMER = {"fit": "_fit", "labels": "_labels", "output": "_sklearn_output_config"}

RECORDS = (
    # The estimators: their options, then what a fit adds.
    record(
        "Forecaster",
        Forecaster,
        "model decorrelator order transform season difference holidays mar_method n_jobs",
        state="_state",
        labels="_labels",
        timeline="_timeline",
    ),
    record(
        "Decorrelator",
        Decorrelator,
        "method lags scan_lags grouping prewhiten n_jobs level threshold delta n_groups "
        "extra_groups depth eigen_function sparse max_iter",
        settings="_settings",
        survey="_survey",
        **_TRANSFORMER,
    ),
    record("TSPCA", TSPCA, "lags scan_lags n_jobs", **_TRANSFORMER),
    # Labels and times.
    record("Labels", Labels, "kind vector shape names rows cols title cells extras"),
    record("Calendar", Calendar, "unit step day weekmask year_days"),
    record("Timeline", Timeline, "calendar end labelled"),
    # A fitted transform.
    record(
        "Fit",
        Fit,
        "mean segmentation length iterations converged loss start stopped_early",
        held="unseparated",
    ),
    record("Settings", Settings, "method moment scan_lags prewhiten rules depth max_iter"),
    record("Rule", Rule, "kind level threshold delta count extra"),
    record("Moment", Moment, "lags function threshold"),
    record("Segmentation", Segmentation, "rows cols nested"),
    record("Axis", Axis, "basis strength sizes scores pvalues cut"),
    record("Basis", Basis, "unmixing mixing"),
    record("Survey", Survey, "removed rows cols"),
    record("AxisSurvey", AxisSurvey, "predictability shares"),
    # A prepared series, and its steps.
    record(
        "PreparedSeries",
        PreparedSeries,
        "scale mean units filling cells differences totals constants levels gaps",
    ),
    record("History", History, "pieces latest"),
    record("Scale", Scale, "name"),
    record(
        "SeasonalMean", SeasonalMean, "periods frequencies offset coefficients integrated clock"
    ),
    record("Units", Units, "unit"),
    record("GapFilling", GapFilling, "persistence difference joint"),
    record("CellFilling", CellFilling, "persistence difference joint"),
    record("KroneckerAR", KroneckerAR, "slope difference weights rows cols"),
    record("CellSelection", CellSelection, "kinds"),
    record("Differences", Differences, "order"),
    record("LastValues", LastValues, "last age movement changes"),
    record("Totals", Totals, "relations"),
    record("Relations", Relations, "transposed normals anchor unit spread"),
    record("NaiveState", NaiveState, "values scale periods difference clock"),
    # Known events.
    record(
        "EventState", EventState, "inner effects count names holidays totals lowest past coming"
    ),
    record("Effects", Effects, "scale multiplies floor usual coefficients"),
    record("Holidays", Holidays, "region columns dated_by_end"),
    record("Peaks", Peaks, "dates"),
    # The stationary models.
    record("StationaryState", StationaryState, "series model transformer"),
    record("Combination", Combination, "models weights validation"),
    record("Validation", Validation, "times errors combined undecorrelated"),
    record("LinearModel", LinearModel, "name dynamics segmentation"),
    record("BlockModel", BlockModel, "cells batches pooled_order"),
    record("Batch", Batch, "cells model"),
    record("CellAR", CellAR, "coefficients orders"),
    record("PooledAR", PooledAR, "coefficients orders freedom"),
    record("LinkedAR", LinkedAR, "cells basis loadings freedom"),
    record("VAR", VAR, "coefficients"),
    record("MAR", MAR, "left right method"),
    # The default forecaster. The slots of the two filters' states are laid out in the Rust core.
    record(
        "EnsembleState",
        EnsembleState,
        "observations members combination errors scores outliers timeline "
        "fitted difference finds_scale",
    ),
    record(
        "Observations",
        Observations,
        "scale standardization matrix history last is_constant was_negative totals",
    ),
    record("Standardization", Standardization, "first extent"),
    record("Members", Members, "seasons streams smoothing autoregressions sizes"),
    record("Seasons", Seasons, "periods anchors sharp clock"),
    record("LocalClock", LocalClock, "start step"),
    record("Stream", Stream, "logarithm screen unit last_shared shocks"),
    record("Logarithm", Logarithm, "zero level applies"),
    record("Screen", Screen, "state length"),
    record("SmoothingModel", SmoothingModel, "name is_log bases regression"),
    record("Bases", Bases, "rows cols"),
    record("SmoothingRegression", SmoothingRegression, "state length bands coefficients"),
    record("Autoregressions", Autoregressions, "series models transformer"),
    record("Weights", Weights, "names table"),
    record("ErrorModel", ErrorModel, "scale quantiles means"),
    record("ScaleModel", ScaleModel, "coefficients ranges effects longest"),
    record("Scores", Scores, "held_out errors undecorrelated cellwise"),
    record("Outliers", Outliers, "times cells values"),
)
