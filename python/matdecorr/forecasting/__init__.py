"""Forecasting a matrix series, and judging the forecasts."""

from matdecorr.forecasting.comparison import Backtest
from matdecorr.forecasting.evaluation import backtest
from matdecorr.forecasting.forecaster import Forecaster

__all__ = ["Backtest", "Forecaster", "backtest"]
