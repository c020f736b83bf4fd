"""Estimators of the transform that splits a series into uncorrelated blocks."""

from matdecorr.decorrelation.decorrelator import Decorrelator
from matdecorr.decorrelation.statistics import lag_moment, max_cross_correlation
from matdecorr.decorrelation.tspca import TSPCA

__all__ = ["TSPCA", "Decorrelator", "lag_moment", "max_cross_correlation"]
