"""What the two transformers share: labels, and moving between a series and its components."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from matdecorr.data.labels import COMPONENTS, Labels, strip
from matdecorr.data.validation import check_finite, is_dask
from matdecorr.decorrelation.fitting import Fit
from matdecorr.decorrelation.panel import centre, fill_times
from matdecorr.runtime import using_threads


class Transformer(TransformerMixin, BaseEstimator):
    n_jobs: int | None
    _fit: Fit
    _labels: Labels

    def transform(self, X: Any) -> Any:
        """The components U of a series, in its form: array, DataArray, frame or Dask array."""
        fit = self._fitted
        values, times, given = strip(X)
        if given.vector and self._labels.vector and given.shape != self._labels.shape:
            raise ValueError(
                f"X has {given.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self._labels.shape[1]} features as input. Give the columns of the fit."
            )
        shape = fit.segmentation.shape
        result = self._map(self._labels.align(values, given), _forward, shape)
        return given.of_components(shape).attach(result, times)

    def inverse_transform(self, X: Any) -> Any:
        """The series whose components are X, with the labels of the fit if X is labelled."""
        fit = self._fitted
        values, times, given = strip(X)
        shape = fit.segmentation.shape
        if set(given.names) & set(COMPONENTS):
            numbered = replace(self._labels.of_components(shape), vector=given.vector)
            values = numbered.align(values, given)
        if values.shape[1:] != shape:
            raise ValueError(
                f"The components must have shape {shape} at each time, as "
                f"transform gives them; got {given.shape}."
            )
        own = self._labels
        result = self._map(values, _backward, own.shape)
        labels = own if given.kind == own.kind else Labels("array", own.vector, own.shape)
        return labels.attach(result, times)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names of the components of a vector series, for scikit-learn's `set_output`."""
        count = self._fitted.segmentation.shape[1]
        return np.array([f"{type(self).__name__.lower()}{k}" for k in range(count)], object)

    @property
    def mean_(self) -> np.ndarray:
        """The mean of the training series: (p, q), or (q,) for a vector series."""
        mean = self._fitted.mean.reshape(self._labels.shape)
        return mean[0] if self._labels.vector else mean

    @property
    def n_features_in_(self) -> int:
        check_is_fitted(self)
        return self._labels.shape[0] * self._labels.shape[1]

    @property
    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _map(
        self, values: Any, function: Callable[[np.ndarray, Fit], np.ndarray], shape: tuple[int, int]
    ) -> Any:
        if is_dask(values):
            from matdecorr.decorrelation.cluster import map_times

            def checked(stretch: np.ndarray, fit: Fit) -> np.ndarray:
                check_finite(stretch)
                return function(stretch, fit).reshape(-1, *shape)

            return map_times(values, checked, shape, self._fit, dtype=values.dtype)
        check_finite(values)
        result = np.empty((len(values), *shape), values.dtype)
        with using_threads(self.n_jobs):
            fill_times(result, lambda times: function(values[times], self._fit), values.size)
        return result


def _forward(values: np.ndarray, fit: Fit) -> np.ndarray:
    return fit.segmentation.forward(centre(values.reshape(-1, *fit.mean.shape), fit.mean, None))


def _backward(components: np.ndarray, fit: Fit) -> np.ndarray:
    return fit.segmentation.backward(components) + fit.mean
