"""Forecasting a matrix series, and judging the forecasts."""

from matdecorr.forecasting.evaluation import Backtest, backtest
from matdecorr.forecasting.forecaster import Forecaster

__all__ = ["Backtest", "Forecaster", "backtest"]
