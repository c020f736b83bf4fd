"""The blocks of a Forecaster's series, whether or not its forecasts use them."""

from sklearn.base import clone

from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.base import fit_quietly
from matdecorr.forecasting.forecaster import Forecaster, prepared_of
from matdecorr.forecasting.options import jobs_of


def blocks_of(forecaster: Forecaster) -> Decorrelator | TSPCA:
    """Its `decorrelator_`, or else one with its options that is fitted to `prepared()` now."""
    if forecaster.decorrelator_ is not None:
        return forecaster.decorrelator_
    given = Decorrelator() if forecaster.decorrelator is None else clone(forecaster.decorrelator)
    return fit_quietly(given.set_params(n_jobs=jobs_of(forecaster)), prepared_of(forecaster))
