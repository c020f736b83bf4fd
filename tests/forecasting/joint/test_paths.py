"""Paths agree with the forecasts and the quantiles, and are values that the series could take."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import matdecorr as md
from designs import MODELS, labelled, mixed

pytestmark = pytest.mark.filterwarnings("ignore::matdecorr.exceptions.MatdecorrWarning")


def counts(mean, shape=(120, 3, 4), seed=0):
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * rng.lognormal(0, 0.3, (shape[0], 1, 1)), shape).astype(float)


def with_totals(values):
    values = np.concatenate([values, values.sum(axis=2, keepdims=True)], axis=2)
    return np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)


def assert_adds_up(paths):
    np.testing.assert_allclose(paths[..., :-1].sum(axis=-1), paths[..., -1], atol=1e-7)
    np.testing.assert_allclose(paths[..., :-1, :].sum(axis=-2), paths[..., -1, :], atol=1e-7)


SERIES = {
    "noise": lambda seed: mixed(100, seed=seed),
    "walks": lambda seed: 200 + mixed(100, seed=seed).cumsum(axis=0),
    "skewed": lambda seed: np.exp(mixed(100, seed=seed) / 2),
    "counts": lambda seed: counts(6, seed=seed),
}


@settings(max_examples=12)
@given(
    st.sampled_from(list(SERIES)),
    st.sampled_from(["auto", "auto", "ar", "naive"]),
    st.integers(1, 4),
    st.booleans(),
    st.integers(0, 100),
)
def test_paths_sums_and_quantiles_agree(kind, name, horizon, is_given, seed):
    X = SERIES[kind](seed)
    model, known = md.Forecaster(name).fit(X[:-1]), X[-1:].copy()
    known[0, 0] = np.nan
    options = {"given": known if is_given else None}
    paths = model.simulate(horizon, 3000, seed, **options)
    gap = np.abs(paths.mean(axis=0) - model.predict(horizon, **options))
    assert (gap <= 0.12 * paths.std(axis=0) + 1e-9).all()
    for sum_over, axes in [(None, ()), ("rows", 2), (["time", "columns"], (1, 3))]:
        sums, levels = paths.sum(axis=axes), [0.05, 0.5, 0.9]
        found = model.simulate(horizon, 3000, seed, sum_over=sum_over, **options)
        np.testing.assert_allclose(found, sums, atol=1e-9)
        quantiles = model.predict_quantiles(horizon, levels, sum_over=sum_over, **options)
        for level, quantile in zip(levels, quantiles, strict=True):
            assert np.mean(sums < quantile - 1e-9) < level + 0.04
            assert np.mean(sums <= quantile + 1e-9) > level - 0.04


@pytest.mark.parametrize(("mean", "factor"), [(0.05, 2), (0.3, 1.2), (3, 1.2)])
def test_the_total_of_many_counts_is_centred_on_its_forecast(mean, factor):
    """Of the rarest, most cells have had two or three events, which leave their laws rough."""
    X = np.random.default_rng(0).poisson(mean, (60, 50, 50))
    model = md.Forecaster().fit(X)
    totals = model.simulate(2, 400, 0, sum_over=["rows", "columns"])
    gap = totals.mean(axis=0) - model.predict(2).sum(axis=(1, 2))
    assert (np.abs(gap) < 0.4 * totals.std(axis=0)).all()
    assert (np.abs(np.log(totals.std(axis=0) / np.sqrt(2500 * mean))) < np.log(factor)).all()


def test_the_total_of_rare_counts_is_as_uncertain_as_what_they_share():
    X = counts(0.3, (150, 30, 30))
    totals = md.Forecaster().fit(X).simulate(1, 400, 0, sum_over=["rows", "columns"])
    assert totals.std() == pytest.approx(X.sum(axis=(1, 2)).std(), rel=0.3)


def test_the_chance_of_a_high_value_anywhere_allows_for_the_dependence():
    rng = np.random.default_rng(0)
    X = 0.9 * rng.standard_normal((21_000, 1, 1)) + 0.44 * rng.standard_normal((21_000, 12, 1))
    paths = md.Forecaster().fit(X[:1000]).simulate(1, 4000, 0)
    truth = np.mean(X[1000:].max(axis=(1, 2)) > 1.3)
    assert np.mean(paths.max(axis=(1, 2, 3)) > 1.3) == pytest.approx(truth, abs=0.07)


@pytest.mark.parametrize("name", [*MODELS, "naive"])
def test_a_seed_repeats_after_saving_and_on_any_threads(name, tmp_path):
    model = md.Forecaster(name).fit(mixed(80))
    paths = model.simulate(3, 20, seed=1)
    md.save(model, tmp_path / "model")
    for other in (md.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.set_params(n_jobs=1).simulate(3, 20, seed=1), paths)
    assert paths.shape == (20, 3, 3, 4)
    assert not np.array_equal(model.simulate(3, 20), model.simulate(3, 20))


@pytest.mark.parametrize("name", ["auto", "ar"])
def test_paths_do_not_depend_on_what_was_asked_before(name):
    X = mixed(160)
    asked = md.Forecaster(name).fit(X[:140])
    fresh = copy.deepcopy(asked)
    for t in range(140, 152, 4):
        asked.simulate(2, 5)
        asked.update(X[t : t + 4], refit=False)
    fresh.update(X[140:152], refit=False)
    np.testing.assert_allclose(asked.simulate(2, 5, 0), fresh.simulate(2, 5, 0), atol=1e-9)


@pytest.mark.parametrize("name", ["auto", "ar"])
def test_paths_keep_bounds(name):
    X = (50 + 30 * mixed()).clip(0, 100)
    paths = md.Forecaster(name, bounds=(0, 100)).fit(X).simulate(3, 300, 0)
    assert (paths.min(), paths.max()) == (0, 100)


def test_paths_stay_in_the_domain_of_a_logarithm():
    assert md.Forecaster("ar", transform="log").fit(np.exp(3 * mixed())).simulate(2, 9000).min() > 0


@pytest.mark.parametrize("mean", [0.3, 40])
def test_counts_are_whole_and_add_up_on_both_axes(mean):
    X = with_totals(counts(mean))
    model, known = md.Forecaster().fit(X[:-1]), np.full_like(X[-1:], np.nan)
    known[0, -1], known[0, 0, 1] = X[-1, -1], X[-1, 0, 1]
    for options in ({}, {"given": known}):
        paths = model.simulate(2, 200, 0, **options)
        assert paths.min() >= 0
        np.testing.assert_array_equal(paths, np.rint(paths))
        assert_adds_up(paths)
        assert_adds_up(model.predict(2, **options))
    assert (paths[:, 0, -1] == X[-1, -1]).all()


def test_whole_shares_add_up_to_a_hundred():
    X = np.random.default_rng(0).multinomial(100, [0.7, 0.2, 0.09, 0.01], (150, 2))
    paths = md.Forecaster().fit(X).simulate(2, 300, 0)
    assert paths.min() == 0
    np.testing.assert_array_equal(paths, np.rint(paths))
    np.testing.assert_array_equal(paths.sum(axis=-1), 100)


def test_a_total_and_its_other_parts_give_the_last_part_exactly():
    X = with_totals(50 + mixed())
    known = X[-1:].copy()
    known[0, 1, 2] = np.nan
    model = md.Forecaster("ar").fit(X[:-1])
    np.testing.assert_allclose(model.predict(1, given=known), X[-1:])
    np.testing.assert_allclose(model.predict_interval(1, given=known), [X[-1:]] * 2)
    assert_adds_up(model.simulate(3, 20, 0, given=known))
    known[0, :2, 1:3] = np.nan
    assert (np.ptp(model.predict_interval(1, given=known), axis=0)[0, :2, 1:3] > 0.3).all()


def test_a_running_total_never_falls_on_its_way_to_a_given_value():
    X = counts(1).cumsum(axis=0)
    model, known = md.Forecaster().fit(X), np.full((3, 3, 4), np.nan)
    known[2, 0] = X[-1, 0] + 1
    paths = model.simulate(5, 200, 0, given=known)
    assert (np.diff(paths, axis=1) >= 0).all()
    assert (paths[:, 0] >= X[-1]).all()
    assert (paths[:, 2, 0] == known[2, 0]).all()


def test_paths_carry_known_events():
    offers = np.random.default_rng(0).random(163) < 0.2
    offers[-3:] = False, True, False
    X = 20 + mixed() + 10 * offers[:160, None, None]
    model = md.Forecaster().fit(X, exog=offers[:160])
    for future in (offers[160:], ~offers[160:]):
        means = model.simulate(3, 300, 0, exog=future).mean(axis=(0, 2, 3))
        np.testing.assert_allclose(means, 20 + 10 * future, atol=1)


@pytest.mark.parametrize(("name", "length"), [("auto", 1), ("auto", 2), ("auto", 7), ("ar", 5)])
@pytest.mark.parametrize("shape", [(1, 1), (3, 4)])
def test_the_shortest_series_have_paths(name, length, shape):
    model = md.Forecaster(name).fit(mixed()[:length, : shape[0], : shape[1]])
    paths = model.simulate(20, 30, 0)
    assert np.isfinite(paths).all()
    assert paths.std(axis=0).min() > 0
    assert np.isfinite(model.predict_interval(20, given=paths[0, :1])).all()


@pytest.mark.parametrize("name", ["auto", "ar", "naive"])
def test_constant_empty_and_new_cells_disturb_no_other(name):
    X = mixed()
    X[:, 0, 0], X[:, 0, 1], X[:-2, 0, 2] = 7.3, np.nan, np.nan
    model = md.Forecaster(name).fit(X)
    paths = model.simulate(3, 50, 0)
    assert (paths[..., 0, 0] == 7.3).all()
    np.testing.assert_array_equal(np.isnan(paths).any(axis=(0, 1)), np.isnan(X).all(axis=0))
    known = np.full((1, 3, 4), np.nan)
    known[0, 0, :2] = 8, 1
    found, plain = model.predict(2, given=known), model.predict(2)
    plain[0, 0, :2] = 8, 1
    np.testing.assert_array_equal(found, plain)
    assert (md.Forecaster(name).fit(np.ones((30, 2, 2))).simulate(2, 3) == 1).all()


@pytest.mark.parametrize(("name", "units"), [("auto", [[1e-150], [1], [1e150]]), ("ar", 1e-200)])
def test_extreme_units_only_rescale_the_paths(name, units):
    X = mixed()
    plain, scaled = (md.Forecaster(name).fit(x).simulate(3, 2000, 0) for x in (X, X * units))
    for paths in (plain, scaled / units):
        np.testing.assert_allclose(
            paths.sum(axis=(1, 2)).std(axis=0), plain.sum(axis=(1, 2)).std(axis=0), rtol=0.1
        )


def test_labels_that_joined_later_have_paths_too():
    X = labelled(mixed())
    model = md.Forecaster("ar").fit(X[:150, :2]).update(X[150:])
    paths = model.simulate(2, 2000, 0)
    np.testing.assert_allclose(paths.mean("path"), model.predict(2), atol=0.15)


def test_too_many_paths_are_refused_at_once():
    with pytest.raises(MemoryError, match=r"10,000,000,000 paths .* Lower n_paths"):
        md.Forecaster("mean").fit(mixed()).simulate(100, 10**10)


@pytest.mark.parametrize("options", [{"n_paths": 0}, {"n_paths": 1.5}, {"seed": -1}, {"seed": "a"}])
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        md.Forecaster("mean").fit(mixed()).simulate(**options)


def test_a_default_of_format_2_says_to_fit_again_and_a_named_one_serves(request):
    folder = request.config.rootpath / "tests" / "formats" / "v2"
    old = md.load(folder / "auto.model")
    with pytest.raises(ValueError, match=r"format 2, .* refit=True"):
        old.simulate(2)
    np.testing.assert_allclose(old.predict(2, sum_over="rows"), old.predict(2).sum(axis=1))
    assert old.update(old.predict(1), refit=True).simulate(2, 3).shape == (3, 2, 3, 3)
    assert np.isfinite(md.load(folder / "mar.model").simulate(2, 3)).all()
