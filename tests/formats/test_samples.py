"""Files of every format version open, and compute what they did when they were written."""

import json
import zipfile
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import matdecorr as md
from formats.behaviour import behaviour
from matdecorr.io.model_file import MANIFEST, archive, migrations
from matdecorr.io.model_file.schema import FORMAT_VERSION, all_records

HERE = Path(__file__).parent
# Any other record is only read, by a function that converts an old format.
RECORDS = [record for record in all_records() if isinstance(record.kind, type)]
SAMPLES = sorted(HERE.glob("v*/*.model"))


def test_every_version_has_samples():
    assert {path.parent.name for path in SAMPLES} == {f"v{n + 1}" for n in range(FORMAT_VERSION)}


def test_the_latest_samples_hold_every_record():
    paths = (HERE / f"v{FORMAT_VERSION}").glob("*.model")
    text = ""
    for path in paths:
        with zipfile.ZipFile(path) as file:
            text += file.read(MANIFEST).decode()
    assert [record.tag for record in RECORDS if f'"{record.tag}"' not in text] == []


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_sample_opens_whole(path):
    model = md.load(path)
    with np.load(path.parent / "expected.npz") as file:
        expected = file[path.stem]
    assert model.summary()
    if isinstance(model, md.Forecaster):
        forecast = model.predict(3)
        np.testing.assert_allclose(forecast, expected, rtol=1e-9)
        lower, upper = model.update(forecast, refit=True).predict_interval(2)
        assert (lower <= upper).all()
    else:
        components = model.transform(np.ones((1, *model.mean_.shape)))
        np.testing.assert_allclose(components, expected, rtol=1e-9)


@pytest.mark.parametrize(
    "path",
    [x for x in SAMPLES if x.parent.name != "v1" and x.stem != "decorrelator"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_forecasts_intervals_residuals_and_updates_are_as_recorded(path):
    with np.load(path.parent / "behaviour.npz") as file:
        for key, found in behaviour(path).items():
            expected = file[f"{path.stem}: {key}"]
            np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9, err_msg=key)


def test_labels_and_dates_survive():
    forecast = md.load(HERE / "v1" / "labelled.model").predict(2)
    assert forecast.country.values.tolist() == ["NA", "007", "=1"]
    assert forecast.month.dt.strftime("%F").values.tolist() == ["2025-01-31", "2025-02-28"]


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.tag)
def test_a_record_lists_every_field_or_option_of_its_class(record):
    if is_dataclass(record.kind):
        assert set(record.fields.values()) == {field.name for field in fields(record.kind)}
    else:
        assert set(record.fields.values()) >= set(record.kind().get_params())


def test_renaming_a_class_and_its_fields_changes_no_file(monkeypatch, tmp_path):
    @dataclass
    class Renamed:
        forward: np.ndarray
        backward: np.ndarray

    def manifest(model):
        md.save(model, tmp_path / "copy")
        with zipfile.ZipFile(tmp_path / "copy") as file:
            return file.read(MANIFEST)

    sample = HERE / "v1" / "decorrelator.model"
    before = manifest(md.load(sample))
    names = {"unmixing": "forward", "mixing": "backward"}
    records = [
        replace(r, kind=Renamed, fields=names) if r.tag == "Basis" else r for r in all_records()
    ]
    monkeypatch.setattr(archive, "all_records", lambda: records)
    model = md.load(sample)
    assert manifest(model) == before
    monkeypatch.undo()
    with pytest.raises(TypeError, match="Renamed"):
        manifest(model)


def test_a_missing_migration_is_not_called_damage(monkeypatch):
    monkeypatch.setattr(archive, "FORMAT_VERSION", FORMAT_VERSION + 1)
    with pytest.raises(ValueError, match="format version 1, which this matdecorr cannot convert"):
        md.load(HERE / "v1" / "mar.model")
    monkeypatch.setitem(
        migrations.MIGRATIONS,
        FORMAT_VERSION,
        lambda tag, fields, read: {"class": tag, "fields": fields},
    )
    assert md.load(HERE / "v1" / "mar.model").order == 2


def test_version_1_comes_with_its_preparation_and_its_transform():
    assert "Preparation: season 12\n" in md.load(HERE / "v1" / "labelled.model").summary()
    paper = md.load(HERE / "v1" / "paper.model")
    assert (paper.transform, paper.season, paper.decorrelator.depth) == (None, None, 2)
    assert paper.decorrelator_.transform(paper.prepared()).shape == (80, 3, 3)


def test_a_transform_of_version_1_says_that_it_lacks_the_dependence(tmp_path):
    md.save(md.load(HERE / "v1" / "decorrelator.model"), tmp_path / "again")
    old = md.load(tmp_path / "again")
    with pytest.raises(AttributeError, match=r"format version 1\. Fit it again"):
        _ = old.dependence_removed_
    with pytest.raises(ValueError, match=r"keep needs .* format version 1"):
        old.regroup(keep=0.9)
    assert len(old.regroup(n_groups=(1, 1)).tiles_) == 1
    assert "Dependence" not in old.summary()


def test_version_1_opens_with_an_output_setting_and_a_users_attribute(tmp_path):
    with (
        zipfile.ZipFile(HERE / "v1" / "decorrelator.model") as old,
        zipfile.ZipFile(tmp_path / "model", "w") as new,
    ):
        manifest = json.loads(old.read(MANIFEST))
        output = {"dict": {"transform": "default"}}
        manifest["model"]["fields"] |= {"note": "mine", "_sklearn_output_config": output}
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == MANIFEST else old.read(name))
    assert md.load(tmp_path / "model")._sklearn_output_config == {"transform": "default"}


@pytest.mark.parametrize(
    "path",
    [x for x in SAMPLES if x.parent.name == "v2" and x.stem != "decorrelator"],
    ids=lambda path: path.stem,
)
def test_version_2_saved_again_computes_the_same(path, tmp_path):
    md.save(md.load(path), tmp_path / "again")
    again = behaviour(tmp_path / "again")
    for key, expected in behaviour(path).items():
        np.testing.assert_array_equal(again[key], expected, err_msg=key)
