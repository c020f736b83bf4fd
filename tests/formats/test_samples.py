"""Files of every format version open, and compute what they did when they were written."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import matdecorr as md
from matdecorr.saving import _CLASSES, FORMAT_VERSION, MANIFEST

HERE = Path(__file__).parent
SAMPLES = sorted(HERE.glob("v*/*.model"))


def test_every_version_has_samples():
    assert {path.parent.name for path in SAMPLES} == {f"v{n + 1}" for n in range(FORMAT_VERSION)}


def test_the_latest_samples_hold_every_saved_class():
    paths = (HERE / f"v{FORMAT_VERSION}").glob("*.model")
    text = ""
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            text += archive.read(MANIFEST).decode()
    assert [name for name in _CLASSES if f'"{name}"' not in text] == []


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_sample_opens_whole(path):
    model = md.load(path)
    with np.load(path.parent / "expected.npz") as archive:
        expected = archive[path.stem]
    assert model.summary()
    if isinstance(model, md.Forecaster):
        forecast = model.predict(3)
        np.testing.assert_allclose(forecast, expected, rtol=1e-9)
        lower, upper = model.update(forecast, refit=True).predict_interval(2)
        assert (lower <= upper).all()
    else:
        components = model.transform(np.ones((1, *model.mean_.shape)))
        np.testing.assert_allclose(components, expected, rtol=1e-9)


def test_labels_and_dates_survive():
    forecast = md.load(HERE / "v1" / "labelled.model").predict(2)
    assert forecast.country.values.tolist() == ["NA", "007", "=1"]
    assert forecast.month.dt.strftime("%F").values.tolist() == ["2025-01-31", "2025-02-28"]
