"""Guards on the figures of docs/accuracy.md: a few seeded runs each, with wide margins."""

import numpy as np
import pytest

import matdecorr as md

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def column_alignment(fitted, truth):
    return md.metrics.alignment(fitted.col_unmixing_, truth.col_mixing, truth.X)


def distance_from_best_forecast(forecaster, truth, held_out=30):
    forecaster.fit(truth.X[:-held_out])
    forecasts = [forecaster.predict(1)[0]]
    forecasts += [forecaster.update(step).predict(1)[0] for step in truth.X[-held_out:-1]]
    return np.mean((forecasts - truth.conditional_mean[-held_out:]) ** 2)


@pytest.mark.parametrize(
    ("shape", "df", "bound"),
    [
        ((100, 8, 8), None, 0.008),
        ((500, 8, 8), None, 0.002),
        ((100, 32, 32), None, 0.006),
        ((500, 8, 8), 3, 0.004),
    ],
)
def test_likelihood_finds_the_transform(shape, df, bound):
    truths = [md.simulate.example1(*shape, seed, df=df) for seed in range(3)]
    fits = [md.Decorrelator(grouping="none").fit(truth.X) for truth in truths]
    assert np.mean(list(map(md.metrics.distance, map(column_alignment, fits, truths)))) < bound


def test_eigen_is_as_accurate_as_published():
    truths = [md.simulate.example1(500, 8, 8, seed) for seed in range(30)]
    fits = [md.Decorrelator("eigen", grouping="none").fit(truth.X) for truth in truths]
    found = np.mean(list(map(md.metrics.distance, map(column_alignment, fits, truths))))
    assert 0.07 < found < 0.125


@pytest.mark.parametrize(
    ("method", "shape", "options", "runs", "span"),
    [
        ("eigen", (500, 6, 6), {}, 40, (0.4, 0.8)),
        ("likelihood", (100, 3, 6), {}, 10, (0.8, 1)),
        ("likelihood", (100, 10, 10), {}, 5, (0.8, 1)),
        ("likelihood", (500, 6, 6), {"df": 3}, 5, (0.8, 1)),
        ("likelihood", (500, 4, 9), {"sizes": (4, 2, 2)}, 5, (0.8, 1)),
    ],
)
def test_blocks_are_recovered(method, shape, options, runs, span):
    outcomes = []
    for seed in range(runs):
        truth = md.simulate.example2(*shape, seed, **options)
        fitted = md.Decorrelator(method).fit(truth.X)
        aligned = column_alignment(fitted, truth)
        outcomes.append(md.metrics.segmentation(aligned, fitted.col_groups_, truth.col_groups))
    assert span[0] <= outcomes.count("correct") / runs <= span[1]


def test_independent_cells_are_rarely_linked():
    """At a true rate of 1%, 99.6% of seeds would pass; at 10%, only 0.2%."""
    rng = np.random.default_rng(0)
    series = [md.simulate.example1(100, 6, 6, seed).X for seed in range(40)]
    series += [md.simulate.large_design(200, 4, 5, seed).X for seed in range(40)]
    series += [rng.standard_normal((150, 3, 4)) for _ in range(35)]
    series += [rng.standard_t(3, (150, 3, 4)) for _ in range(34)]
    series += [md.simulate.example1(100, 40, 40, 0).X]
    assert sum(len(md.Decorrelator().fit(x).tiles_) < x[0].size for x in series) <= 5


@pytest.mark.parametrize(("size", "bound"), [(6, 0.09), (10, 0.27)])
def test_default_forecasts_come_close_to_the_best(size, bound):
    truths = [md.simulate.example3(530, size, size, seed) for seed in range(4)]
    assert np.mean([distance_from_best_forecast(md.Forecaster(), x) for x in truths]) < bound


def test_default_beats_a_var_when_the_structure_is_broken():
    truths = [md.simulate.example4(530, 8, 8, seed, entries=100, strength=0.3) for seed in range(3)]
    default, var = (
        np.mean([distance_from_best_forecast(model, truth) for truth in truths])
        for model in (md.Forecaster(), md.Forecaster("var", order=1))
    )
    assert default < var


def test_blocks_explain_the_large_design():
    truth = md.simulate.large_design(130, 60, 60, 0)
    error = distance_from_best_forecast(md.Forecaster("blocks"), truth)
    assert error < 0.35 * np.mean(truth.conditional_mean**2)


@pytest.mark.parametrize(
    ("name", "options", "test_size", "bound"),
    [
        ("beijing_air_daily.csv", {"transform": "log", "season": 365.25}, 365, 1.0),
        ("fama_french_monthly.csv", {}, 120, 1.03),
    ],
)
def test_default_holds_its_own_on_real_series(shared, name, options, test_size, bound):
    series = md.read(shared / "data" / name, quiet=True)
    models = [md.Forecaster(model, **options) for model in ("auto", "mean", "ar", "mar", "var")]
    errors = md.backtest(series, models, test_size, refit=False, level=None).table["mse"]
    assert errors.iloc[0] < bound * errors.iloc[1:].min()


def test_a_very_long_series_comes_closer_still():
    truth = md.simulate.example3(45_000, 2, 2, 0, sizes=(2,))
    assert distance_from_best_forecast(md.Forecaster(), truth) < 0.002
