"""The transformers as scikit-learn estimators, and what they refuse."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import matdecorr as md
from designs import assert_close, ignore_doubts, mixed

pytestmark = ignore_doubts

TRANSFORMERS = [md.Decorrelator(), md.Decorrelator("eigen"), md.TSPCA()]
each_transformer = pytest.mark.parametrize("transformer", TRANSFORMERS, ids=repr)


def expected_failures(transformer):
    lengths = {
        "check_estimators_nan_inf": 10,
        "check_fit2d_1feature": 10,
        "check_n_features_in_after_fitting": 15,
    }
    return {
        check: f"its series of {length} times is too short for the scan's lags"
        for check, length in lengths.items()
        if length <= transformer.scan_lags
    }


@estimator_checks.parametrize_with_checks(
    [md.Decorrelator(), md.Decorrelator("eigen", scan_lags=5), md.TSPCA(scan_lags=5)],
    expected_failed_checks=expected_failures,
    xfail_strict=True,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("check", expected_failures(md.Decorrelator()))
def test_the_expected_failures_pass_with_fewer_lags(check):
    getattr(estimator_checks, check)("Decorrelator", md.Decorrelator(scan_lags=5))


@each_transformer
def test_in_a_pipeline(transformer):
    y = mixed(200, 1, 4)[:, 0]
    target = y @ [1.0, 2, 3, 4]
    pipeline = make_pipeline(StandardScaler(), clone(transformer), LinearRegression())
    assert_close(pipeline.fit(y, target).predict(y), target)
    assert_close(pipeline[:2].inverse_transform(pipeline[:2].transform(y)), y)
    frame = (
        pipeline[:2].set_output(transform="pandas").fit_transform(pd.DataFrame(y).add_prefix("x"))
    )
    assert frame.columns.tolist() == pipeline[:2].get_feature_names_out().tolist()


@each_transformer
def test_clone_pickle_and_refit_give_the_same_bits(transformer):
    x = mixed()
    fitted = clone(transformer).fit(x)
    for other in (pickle.loads(pickle.dumps(fitted)), clone(fitted).fit(x)):
        np.testing.assert_array_equal(other.transform(x), fitted.transform(x))
    with pytest.raises(NotFittedError):
        clone(fitted).transform(x)


def with_value(value):
    x = mixed(60).astype(type(value))
    x[7, 1, 2] = value
    return x


@pytest.mark.parametrize(
    "call",
    [*(clone(each).fit for each in TRANSFORMERS), md.lag_moment, md.max_cross_correlation],
    ids=["likelihood", "eigen", "tspca", "lag_moment", "max_cross_correlation"],
)
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        (np.zeros(50), "dimensions"),
        (np.zeros((50, 2, 2, 2)), "dimensions"),
        (np.zeros((50, 0, 2)), "empty"),
        (with_value(np.inf), r"infinite value at index \(7, 1, 2\)"),
        (with_value(np.nan), r"NaN\) at index \(7, 1, 2\)"),
        (with_value(1j), "Complex"),
        (with_value("a"), "text"),
        (mixed(5), "too short"),
        (None, "dimensions"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_bad_series(call, x, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(x)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "pca"},
        {"grouping": "best"},
        {"prewhiten": True},
        {"lags": -1},
        {"lags": 2.5},
        {"scan_lags": "15"},
        {"scan_lags": 500},
        {"n_jobs": 0},
        {"level": 1},
        {"delta": -0.1},
        {"threshold": None, "grouping": "threshold"},
        {"threshold": 0.3, "grouping": "ratio"},
        {"n_groups": (9, 1)},
        {"depth": 0},
        {"eigen_function": "cube"},
        {"sparse": "yes"},
        {"max_iter": 0},
    ],
    ids=str,
)
def test_bad_options_are_stored_and_refused_by_fit(options):
    estimator = md.Decorrelator(**options)
    with pytest.raises((ValueError, TypeError), match=next(iter(options))):
        estimator.fit(mixed())


@each_transformer
def test_a_constant_series_and_other_shapes_are_refused(transformer):
    with pytest.raises(ValueError, match="constant"):
        clone(transformer).fit(np.ones((50, 2, 3)))
    fitted = clone(transformer).fit(mixed())
    for call in (fitted.transform, fitted.inverse_transform):
        with pytest.raises(ValueError, match="shape"):
            call(mixed().mT)


def test_pandas_output_of_a_matrix_series_has_two_column_levels():
    x = mixed(120)
    fitted = md.Decorrelator().fit(x)
    with config_context(transform_output="pandas"):
        frame = md.Decorrelator().fit_transform(x)
        blocks = fitted.blocks(x)
        forecast = md.Forecaster("blocks").fit(x).predict(2)
    assert frame.columns.names == ["row_component", "col_component"]
    assert_close(frame.to_numpy().reshape(x.shape), fitted.transform(x))
    assert_close(fitted.inverse_transform(frame), x)
    assert [block.size for block in blocks] == [block.size for block in fitted.blocks(x)]
    assert_close(forecast, md.Forecaster("blocks").fit(x).predict(2))
    with pytest.raises(ValueError, match="polars output cannot hold"):
        fitted.set_output(transform="polars").transform(x)
