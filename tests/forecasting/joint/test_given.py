"""Known values: the forms that they come in, and late cells after an update."""

import copy

import numpy as np
import pandas as pd
import pytest

import matdecorr as md
from designs import as_frame, ignore_gaps, labelled

pytestmark = ignore_gaps


def walks(length=200, seed=0):
    """The rows of a column mostly move together."""
    rng = np.random.default_rng(seed)
    steps = rng.standard_normal((length, 1, 3)) + 0.3 * rng.standard_normal((length, 6, 3))
    return 100 + steps.cumsum(axis=0)


X = labelled(walks())


@pytest.fixture(scope="module")
def model():
    return md.Forecaster().fit(X[:190])


def test_given_takes_the_forms_of_an_update_and_selections(model):
    whole = X[190:192].copy()
    whole[0], whole[1, 1:] = np.nan, np.nan
    expected = model.predict(3, given=whole)
    np.testing.assert_array_equal(expected[1, 0], X[191, 0])
    forms = [
        whole.values,
        whole[:, ::-1, ::-1].transpose("gas", "date", "site"),
        X[191:192, :1],
        X[191:192, 0],
        X[191, 0],
        as_frame(X[191:192, :1]),
        xr_padded(whole),
    ]
    for given in forms:
        np.testing.assert_array_equal(model.predict(3, given=given), expected)


def xr_padded(series):
    """With empty times before and after the horizon."""
    return series.reindex(date=X.date[185:])


def test_a_column_of_a_frame_is_one_cell_over_time():
    for frame in (as_frame(X), as_frame(X)["s1"]):
        cell = frame.iloc[190:192, 1]
        found = md.Forecaster("naive").fit(frame[:190]).predict(2, given=cell)
        np.testing.assert_array_equal(found[cell.name], cell)


def test_values_of_another_selection_are_refused():
    with pytest.raises(ValueError, match="of gas g2, and the series of g3"):
        md.Forecaster("naive").fit(X[:190, :, 0]).predict(1, given=X[190:191, :, 1])


def test_a_wild_value_is_believed_with_a_warning(model):
    with pytest.warns(md.exceptions.OutlierWarning, match="9999 at time 2020-07-09, row 's6'"):
        assert model.predict(1, given=X[190:191, 0, 0] * 0 + 9999)[0, 0, 0] == 9999


def test_nothing_given_changes_nothing(model):
    np.testing.assert_array_equal(model.predict(2, given=X[190:191] * np.nan), model.predict(2))


def test_a_scenario_lasts_and_narrows_the_intervals(model):
    plain = model.predict(8)
    scenario = plain[:2, 0, 0] + np.array([2, 4])
    change = model.predict(8, given=scenario) - plain
    assert change[-1, :, 0].mean() > 2.5
    assert abs(change[-1, :, 1:]).max() < 1.5
    (lower, upper), (low, high) = (model.predict_interval(2, given=x) for x in (scenario, None))
    ratios = ((upper - lower) / (high - low))[:, :, 0]
    # The second value is far out, where the law is wider.
    assert ratios[0].max() < 0.6
    assert ratios[1].max() < 0.9
    np.testing.assert_array_equal(lower[:, 0, 0], upper[:, 0, 0])


def test_known_zeros_of_rare_counts_lower_the_other_forecasts():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.choice([0.02, 1.0], (400, 1, 1), p=[0.8, 0.2]), (400, 8, 3))
    found, given = md.Forecaster().fit(counts), np.zeros((1, 8, 3))
    given[0, 0] = np.nan
    assert found.predict(1, given=given)[0, 0].sum() < 0.6 * found.predict(1)[0, 0].sum()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (X[189:191], "at time 2020-07-08, but the forecasts are of 2020-07-09 to 2020-07-10"),
        (X[190:193], "at time 2020-07-11, .* a longer horizon"),
        (X.values[190:193], "at step 3"),
        (X[[190, 190]], "a time twice"),
        (X[190:191, :2].assign_coords(site=["s1", "Rome"]), "no row 'Rome'"),
        (X[190:191, :, :1].assign_coords(gas=["neon"]), r"none in common .* \['neon'\]"),
        (X.values[190:191, :2], r"must have shape \(6, 3\)"),
        (X[190:191] * np.inf, "given has an infinite"),
        (X[190:192].sum("site"), "Give cells, and not their sums"),
        (pd.DataFrame({"a": ["text"]}), "given does not match"),
    ],
)
def test_mistakes_are_named(model, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model.predict(2, given=given)


@pytest.mark.parametrize("options", [{}, {"model": "ar", "difference": 1}], ids=["default", "ar"])
@pytest.mark.parametrize("delay", [1, 3])
def test_an_update_with_a_late_row_forecasts_as_if_the_others_were_given(options, delay):
    series = walks(seed=1)
    series[-delay:] += 3
    late = series[-delay:].copy()
    late[:, 0] = np.nan
    before = md.Forecaster(**options).fit(series[:-delay])
    after = copy.deepcopy(before).update(late, refit=False)
    told, plain = (before.predict(delay + 2, given=x)[delay:, 0] for x in (late, None))
    found = after.predict(2)[:, 0]
    assert np.abs(found - told).mean() < 0.2 * np.abs(plain - told).mean()
    assert np.abs(found - series[-1, 0]).mean() < 0.5 * np.abs(plain - series[-1, 0]).mean()


@pytest.mark.filterwarnings("ignore::matdecorr.exceptions.OutlierWarning")
def test_a_faulty_report_does_not_carry_a_late_cell_away(model):
    late = X[190:191].copy()
    late[0, 0], late[0, 1, 0] = np.nan, 9999
    found = copy.deepcopy(model).update(late, refit=False).predict(1)
    assert abs(found[0, 0] - X[190, 0]).max() < 3
