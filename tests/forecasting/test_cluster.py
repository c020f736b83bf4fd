"""A Forecaster gives the results of memory from a Dask array, and never loads it."""

import numpy as np
import pytest
import xarray as xr

import matdecorr as md
from designs import assert_close, labelled
from matdecorr.forecasting.forecaster import findings_of, prepared_of

da = pytest.importorskip("dask.array")
callbacks = pytest.importorskip("dask.callbacks")
cluster = pytest.importorskip("matdecorr.runtime.cluster")

pytestmark = pytest.mark.filterwarnings("ignore::matdecorr.exceptions.MatdecorrWarning")

MODELS = ("auto", "blocks", "ar", "mean")
PLAIN = md.simulate.example3(140, 5, 6, seed=1, sizes=(2,)).X
QUICK = md.Decorrelator(max_iter=2)


def sales():
    """Seasonal and positive, with gaps, an empty, a constant and a wild cell, and a spike."""
    rng, times = np.random.default_rng(0), np.arange(len(PLAIN))[:, None, None]
    x = np.exp(PLAIN / 5 + np.sin(np.pi * times / 6) + times / 200) * rng.uniform(1, 50, (5, 6))
    x[rng.random(x.shape) < 0.05] = x[:, 1, 2] = x[90:133, 4, 4] = np.nan
    x[:, 3, 3] = 4
    x[70, 0, 0] *= 500
    x[130:, 2, 2] *= 300
    return x


def lazily(x):
    return da.from_array(x, (50, *[4] * (x.ndim - 1)))


def results(forecaster, x, wrap):
    """After a fit, after long and short updates, and after a refit."""
    found = []

    def note():
        found.extend([forecaster.predict(4), *forecaster.predict_interval(4)])

    forecaster.fit(wrap(x[:-22]))
    note()
    forecaster.update(x[-22]).update(wrap(x[-21:-5])).update(wrap(x[-5:-3]))
    note()
    forecaster.update(wrap(x[-3:]), refit=True)
    note()
    residuals = forecaster.residuals()
    assert type(residuals) is type(wrap(x))
    return [*found, np.asarray(residuals), forecaster.prepared()]


def assert_same(found, expected, tolerance=1e-7):
    for ours, theirs in zip(found, expected, strict=True):
        assert type(ours) is type(theirs)
        np.testing.assert_array_equal(np.isnan(ours), np.isnan(theirs))
        assert_close(np.nan_to_num(ours), np.nan_to_num(theirs), tolerance)


@pytest.mark.parametrize(
    ("x", "options"),
    [
        *((sales(), {"model": model}) for model in MODELS),
        (PLAIN, {}),
        (sales()[:, 0], {}),
        (np.concatenate([PLAIN, PLAIN.sum(axis=1, keepdims=True)], axis=1), {"model": "blocks"}),
        (sales(), {"difference": 1, "transform": "log", "season": 12}),
        (sales(), {"model": "ar", "difference": 2, "order": 14}),
    ],
    ids=[*MODELS, "stationary", "vector", "totals", "differenced", "long order"],
)
def test_the_results_and_the_warnings_are_those_of_memory(on_this_thread, x, options):
    spread, local = (md.Forecaster(decorrelator=QUICK, **options) for _ in range(2))
    assert_same(results(spread, x, lazily), results(local, x, np.asarray))
    assert list(map(str, findings_of(spread))) == list(map(str, findings_of(local)))
    assert spread.weights_ == pytest.approx(local.weights_)


@pytest.mark.parametrize("model", MODELS)
def test_no_task_holds_most_of_a_large_series_with_gaps(on_this_thread, monkeypatch, model):
    # The real bounds on the samples, and on the work that is done whole, would need gigabytes.
    monkeypatch.setattr("matdecorr.preprocessing.kronecker._MOST_VALUES", 10_000)
    monkeypatch.setattr("matdecorr.forecasting.recipes._MOST_VALUES", 10_000)
    x = md.simulate.large_design(100, 48, 48, seed=0).X
    x[np.random.default_rng(0).random(x.shape) < 0.1] = np.nan
    sizes = []

    def note(key, result, *state):
        sizes.append(result.size if isinstance(result, np.ndarray) else 0)

    with callbacks.Callback(posttask=note):
        found = md.Forecaster(model, QUICK).fit(da.from_array(x, (25, 48, 48)))
        bounds = found.predict_interval(2)
    assert max(sizes) < x.size / 2
    assert_same(bounds, md.Forecaster(model, QUICK).fit(x).predict_interval(2))
    assert isinstance(prepared_of(found), da.Array)


@pytest.mark.parametrize("model", ["auto", "blocks"])
def test_totals_nowcasts_and_late_cells_are_those_of_memory(on_this_thread, model):
    x = np.exp(PLAIN / 5)
    x[-3:, 0] = np.nan

    def answers(series):
        fitted = md.Forecaster(model, QUICK).fit(series)
        total = fitted.predict_interval(2, sum_over="rows")
        return [fitted.predict(2), fitted.predict(2, given=x[-1:]), *total]

    assert_same(answers(lazily(x[:-1])), answers(x[:-1]), 1e-5)


def test_absent_dates_and_labels_in_another_order(on_this_thread):
    x = labelled(PLAIN).drop_isel(date=[10, 11, 125])
    later = x[110:].isel({x.dims[1]: slice(None, None, -1)})
    found = md.Forecaster("ar").fit(x[:110].chunk(40)).update(later.chunk(3))
    xr.testing.assert_allclose(
        found.predict(3), md.Forecaster("ar").fit(x[:110]).update(later).predict(3)
    )


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (np.inf, {}, r"infinite value at index \(7, 4, 1\)"),
        (-1, {"transform": "log"}, "row 4, column 1 is -1 at time 7"),
    ],
)
def test_the_earliest_bad_value_is_named(on_this_thread, value, options, message):
    x = np.exp(PLAIN)
    x[7, 4, 1] = x[9, 0, 0] = value
    with pytest.raises(ValueError, match=message):
        md.Forecaster(**options).fit(lazily(x))


@pytest.mark.parametrize(
    "options",
    [
        {"model": "mar"},
        {"model": "naive"},
        {"model": "tspca"},
        {"model": "blocks", "decorrelator": md.Decorrelator(depth=2, max_iter=2)},
    ],
)
def test_the_other_fits_load_the_series(on_this_thread, options):
    def forecast(wrap):
        return md.Forecaster(**options).fit(wrap(PLAIN[:120])).update(wrap(PLAIN[120:])).predict()

    np.testing.assert_array_equal(forecast(lazily), forecast(np.asarray))


@pytest.mark.parametrize("estimator", [md.Forecaster(), md.Decorrelator()], ids=str)
def test_a_small_series_takes_few_tasks(on_this_thread, monkeypatch, estimator):
    monkeypatch.undo()
    tasks = []
    with callbacks.Callback(posttask=lambda key, *_: tasks.append(key)):
        estimator.fit(da.from_array(PLAIN, (20, 5, 6)) * 2)
    assert 0 < len(tasks) < 30


@pytest.mark.parametrize("model", ["auto", "ar"])
def test_events_residuals_and_sums_leave_a_large_series_where_it_is(
    on_this_thread, monkeypatch, model
):
    monkeypatch.setattr("matdecorr.preprocessing.events.tiles._VALUES", 2**14)
    monkeypatch.setattr("matdecorr.forecasting.replay._VALUES_PER_PASS", 2**16)
    monkeypatch.setattr("matdecorr.tuning.SCORED_CELLS", 64)
    monkeypatch.setattr("matdecorr.preprocessing.seasonality.periods._SAMPLED_VALUES", 2**12)
    rng = np.random.default_rng(0)
    exog = {"sale": rng.random((162, 1, 40)) < 0.2, "feast": np.arange(162) % 17 == 8}
    x = md.simulate.raw_design(160, 36, 40, seed=0).X
    x *= (1 + exog["sale"] / 2 + exog["feast"][:, None, None])[:160]
    x[rng.random(x.shape) < 0.01] = np.nan
    past, later, coming = (
        {name: values[times] for name, values in exog.items()}
        for times in (slice(140), slice(140, 160), slice(160, None))
    )

    def answers(wrap):
        fitted = md.Forecaster(model, QUICK).fit(wrap(x[:140]), exog=past)
        fitted.update(wrap(x[140:]), refit=False, exog=later)
        known = np.where(np.arange(40) < 9, x[-1:], np.nan)
        return fitted.residuals(), [
            *fitted.predict_interval(2, exog=coming),
            fitted.predict(2, exog=coming, sum_over="rows", given=known),
        ]

    loaded, gather = [], cluster.gather
    monkeypatch.setattr(cluster, "gather", lambda x: (loaded.append(x.size), gather(x))[1])
    residuals, found = answers(lambda values: da.from_array(values, (40, -1, -1)))
    assert max(loaded) < x.size / 2
    assert isinstance(residuals, da.Array)
    errors, expected = answers(np.asarray)
    assert_same([residuals.compute(), *found], [errors, *expected], 1e-3)


def test_a_backtest_of_sums_is_that_of_memory(on_this_thread):
    found, expected = (
        md.backtest(x, "ar", test_size=3, sum_over="rows", level=None).table["rmsse"]
        for x in (lazily(sales()), sales())
    )
    assert_close(found.to_numpy(), expected.to_numpy())


def test_a_backtest_is_that_of_memory(on_this_thread):
    found, expected = (
        md.backtest(x, ["ar", "mean"], test_size=6, horizon=2, stride=2).table
        for x in (lazily(sales()), sales())
    )
    assert_close(found.to_numpy(float), expected.to_numpy(float))


@pytest.mark.parametrize(("model", "after"), [("auto", 300), ("blocks", 150), ("ar", 40)])
def test_a_cluster_gives_the_same_results_though_a_worker_dies(crash_a_worker, model, after):
    has_crashed, x = crash_a_worker(after), labelled(sales()[:, :2, :3])

    def run(x):
        fitted = md.Forecaster(model, QUICK).fit(x[:-15]).update(x[-15:])
        return fitted.predict(3), *fitted.predict_interval(3)

    found = run(x.chunk({"date": 70}))
    assert has_crashed()
    for ours, theirs in zip(found, run(x), strict=True):
        xr.testing.assert_allclose(ours, theirs)


def test_events_and_residuals_on_a_real_cluster(client):
    sale = np.arange(142.0)[:, None] % 5 == 0
    found, expected = (md.Forecaster("ar").fit(x, exog=sale[:140]) for x in (lazily(PLAIN), PLAIN))
    assert_same([found.residuals().compute()], [expected.residuals()])
    assert_same(*(x.predict_interval(2, exog=sale[140:]) for x in (found, expected)))


def test_a_model_outlives_its_client_if_it_was_saved(client, tmp_path):
    distributed, expected = pytest.importorskip("distributed"), md.Forecaster("ar").fit(PLAIN[:-2])
    with distributed.Client(client.scheduler.address):
        found = md.Forecaster("ar").fit(lazily(PLAIN[:-2]))
        md.save(found, tmp_path / "model")
    assert_same(md.load(tmp_path / "model").predict_interval(3), expected.predict_interval(3))
    assert_close(found.update(PLAIN[-2:]).predict(3), expected.update(PLAIN[-2:]).predict(3))
    assert found.update(PLAIN[-20:-10]).predict(1).shape == (1, *PLAIN.shape[1:])
    for work in (found.residuals, lambda: md.save(found, tmp_path / "model")):
        with pytest.raises(RuntimeError, match="client has closed"):
            work()
