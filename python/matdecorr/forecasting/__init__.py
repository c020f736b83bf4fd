"""Forecasting a matrix series, and judging the forecasts."""

from matdecorr.forecasting.backtesting.comparison import Backtest
from matdecorr.forecasting.backtesting.evaluation import backtest
from matdecorr.forecasting.forecaster import Forecaster

__all__ = ["Backtest", "Forecaster", "backtest"]
