"""`model="auto"`: all suitable candidates, weighted by their forecasts of held-out time steps."""

from matdecorr.forecasting.ensemble.fitting import can_validate, fit_ensemble
from matdecorr.forecasting.ensemble.state import EnsembleState

__all__ = ["EnsembleState", "can_validate", "fit_ensemble"]
