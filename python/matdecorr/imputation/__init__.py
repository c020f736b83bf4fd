"""Filling the gaps of a series, and finding its faulty values."""

from matdecorr.imputation.faults import anomalies
from matdecorr.imputation.gaps import impute

__all__ = ["anomalies", "impute"]
