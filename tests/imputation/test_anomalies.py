"""What a user of md.anomalies sees."""

import numpy as np
import pandas as pd
import pytest

import matdecorr as md

SHAPE = (300, 5, 4)
TIMES = np.arange(300)[:, None, None]
COLUMNS = ["row", "column", "start", "end", "observed", "expected", "score"]


def make(kind):
    rng = np.random.default_rng(0)
    noise, cell = rng.normal(size=SHAPE), rng.normal(size=SHAPE[1:])
    weather = np.exp(0.3 * rng.normal(size=(300, 1, 1)) + 0.05 * noise)
    return {
        "sensors": weather * 10.0 ** np.arange(4),
        "walks": noise.cumsum(axis=0) * 100**cell,
        "growth": np.exp(TIMES * (0.02 + 0.003 * cell) + 0.05 * noise),
        "seasons": 0.1 * TIMES * cell + 3 * np.sin(TIMES / 2 + 3 * cell) + 0.3 * noise,
        "exact": TIMES * cell + np.sin(TIMES / 2),
        "counts": rng.poisson(np.exp(cell + 2.5 * np.sin(TIMES / 16 + 3 * cell))),
        "rare counts": rng.poisson(np.exp(cell - 3), SHAPE),
        "gaps": np.where(rng.random(SHAPE) < 0.3, np.nan, weather),
        "mixed": np.dstack([noise[..., :2], np.exp(TIMES / 80 + 0.2 * noise[..., 2:])]),
    }[kind]


def marks(X):
    mask = np.zeros(X.shape, bool)
    for run in md.anomalies(X).itertuples():
        mask[run.start : run.end + 1, run.row, run.column] = True
    return mask


@pytest.mark.parametrize(
    "kind", ["walks", "growth", "seasons", "exact", "counts", "rare counts", "gaps", "mixed"]
)
def test_clean_series_have_none(kind):
    found = md.anomalies(make(kind))
    assert list(found) == COLUMNS
    assert found.empty


def test_each_kind_of_fault_is_marked_and_nothing_else():
    clean = make("sensors")
    X = clean.copy()
    X[20:50, 0, 0] = X[19, 0, 0]
    X[40:100, 1, 1] *= 1.3
    X[-25:, 2, 2] /= 1000
    X[:3, 3, 3] = 0
    X[150, 4, 1] *= 2
    X[200:220, 3] *= 2
    is_faulty = clean != X
    is_faulty[19, 0, 0] = True
    assert np.sum(marks(X) != is_faulty) <= 2


def test_faults_are_found_against_a_trend_and_in_a_single_series():
    X = make("growth")
    X[100:120, 1, 1] *= 1.5
    assert np.flatnonzero(marks(X).any(axis=(1, 2))).tolist() == list(range(100, 120))
    single = pd.Series(make("seasons")[:, 0, 0])
    single[77] += 5
    assert md.anomalies(single)[["start", "end"]].to_numpy().tolist() == [[77, 77]]


@pytest.mark.parametrize(("length", "factor"), [(1, 5), (20, 0.3), (10, 0), (150, 2)])
def test_an_event_that_all_cells_share_is_not_marked(length, factor):
    X = make("sensors")
    X[150 : 150 + length] *= factor * np.random.default_rng(1).uniform(0.9, 1.1, SHAPE[1:])
    assert marks(X).sum() <= 2


def test_a_run_has_labels_and_goes_on_through_gaps_and_absent_days():
    days = pd.date_range("2024-01-01", periods=300, tz="Europe/Paris")
    columns = pd.MultiIndex.from_product([list("abcde"), list("wxyz")])
    clean = pd.DataFrame(make("sensors").reshape(300, -1), days, columns)
    X = clean.copy()
    X.loc[days[100:130], ("c", "x")] *= 10
    X.loc[days[[110, 111, 130]], ("c", "x")] = np.nan
    X = X.drop(days[[5, 120]])
    (run,) = md.anomalies(X).itertuples()
    assert (run.row, run.column, run.start, run.end) == ("c", "x", days[100], days[129])
    assert run.observed == pytest.approx(X.loc[run.start : run.end, ("c", "x")].mean())
    assert run.expected == pytest.approx(run.observed / 10, rel=0.05)


def test_short_constant_and_empty_cells_are_passed_over():
    assert md.anomalies([[1.0], [90.0], [2.0]]).empty
    X = make("sensors")
    X[:, 0, 0], X[:, 1, 1], X[:, 2, 2], X[5:, 3, 3] = 3, np.nan, 4, np.nan
    X[60, 2, 2] = 400
    assert np.argwhere(marks(X)).tolist() == [[60, 2, 2]]


def test_five_faults_in_the_beijing_series_are_marked_among_few_others(shared):
    X = md.read(shared / "data" / "beijing_air_daily.csv").to_numpy().copy()
    places = np.s_[200:230, 0, 0], np.s_[500:560, 3, 3], np.s_[700:720, 5, 4], np.s_[900:910, 8, 5]
    X[places[0]] = X[200, 0, 0]
    X[places[1]] *= 2
    X[places[2]] /= 1000
    X[places[3]] = 0
    X[1200, 10, 1] *= 6
    mask = marks(X)
    assert all(mask[place].mean() >= 0.5 for place in (*places, (1200, 10, 1)))
    assert mask.mean() <= 0.015
