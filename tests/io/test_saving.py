import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.exceptions import NotFittedError

import matdecorr as md
from designs import MODELS, as_frame, ignore_doubts, ignore_gaps, irregular, labelled, mixed

pytestmark = [ignore_doubts, ignore_gaps]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.mdc"


@pytest.fixture
def saved(path):
    md.save(md.Forecaster("ar").fit(mixed(30, 2, 2)), path)
    return path


def reloaded(model, path):
    md.save(model, path)
    return md.load(path)


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


@pytest.mark.parametrize("model", MODELS)
def test_a_loaded_forecaster_goes_on_identically(model, path):
    x = np.exp(md.simulate.example3(130, 5, 5, 0).X / 10)
    x = np.concatenate([x, x.sum(axis=2, keepdims=True)], axis=2)
    x[20:25, 0, 0] = x[119, 1, 1] = np.nan
    x = labelled(x, freq="MS")
    fitted = md.Forecaster(model, transform="log", season=(12, 5.5)).fit(x[:120])
    loaded = reloaded(fitted, path)
    assert loaded.summary() == fitted.summary()
    assert loaded.get_params() == fitted.get_params()
    for new, refit in ((x[120:125], False), (x[125:], True)):
        xr.testing.assert_identical(loaded.predict(4), fitted.predict(4))
        xr.testing.assert_identical(loaded.predict_interval(4)[0], fitted.predict_interval(4)[0])
        loaded = reloaded(loaded.update(new, refit), path)
        fitted.update(new, refit)
    xr.testing.assert_identical(loaded.predict(4), fitted.predict(4))


def test_recursive_tiles_frames_and_numpy_options(path):
    frame = as_frame(labelled(irregular(600))).tz_localize("Asia/Shanghai")
    decorrelator = md.Decorrelator(lags=np.int64(3), depth=2)
    fitted = md.Forecaster("blocks", decorrelator, season=np.array([7])).fit(frame)
    loaded = reloaded(fitted, path)
    assert len(loaded.decorrelator_.tiles_) > 2
    pd.testing.assert_frame_equal(loaded.predict(3), fitted.predict(3), check_exact=True)


@pytest.mark.parametrize(
    "transformer",
    [
        md.Decorrelator(),
        md.Decorrelator("eigen", grouping="none"),
        md.TSPCA().set_output(transform="default"),
    ],
    ids=["likelihood", "eigen", "tspca"],
)
def test_transformers(transformer, path):
    x = labelled(mixed())
    loaded = reloaded(transformer.fit(x), path)
    xr.testing.assert_identical(loaded.transform(x), transformer.transform(x))


def test_a_loaded_decorrelator_regroups(path):
    fitted = md.Decorrelator().fit(mixed()).regroup(n_groups=(2, 2))
    assert (
        reloaded(fitted, path).regroup(level=0.5).summary() == fitted.regroup(level=0.5).summary()
    )


def test_the_file_holds_only_json_and_plain_arrays(saved):
    with zipfile.ZipFile(saved) as archive:
        assert json.loads(archive.read("model.json"))["format"] == "matdecorr"
        for name in set(archive.namelist()) - {"model.json"}:
            assert np.load(io.BytesIO(archive.read(name)), allow_pickle=False).dtype != object
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}], object))
    rewrite(saved, "0.npy", lambda _: pickled.getvalue())
    with pytest.raises(ValueError, match="damaged"):
        md.load(saved)


def test_a_newer_file(saved):
    rewrite(saved, "model.json", lambda text: json.dumps({**json.loads(text), "version": 999}))
    with pytest.raises(ValueError, match=r"newer.*999.*Upgrade"):
        md.load(saved)


def test_cut_and_foreign_files(saved):
    whole = saved.read_bytes()
    for content in (b"", b"a,b\n1,2\n", whole[:100], whole[: len(whole) // 2], whole[:-5]):
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="damaged, or is not a matdecorr model"):
            md.load(saved)
    with pytest.raises(FileNotFoundError):
        md.load(saved.with_name("absent"))


def test_a_flipped_byte_is_noticed_or_harmless(saved):
    whole, expected = saved.read_bytes(), md.load(saved).predict(2)
    refusals = []
    for position in range(0, len(whole), 47):
        saved.write_bytes(
            whole[:position] + bytes([whole[position] ^ 0x5A]) + whole[position + 1 :]
        )
        try:
            loaded = md.load(saved)
        except ValueError as error:
            refusals.append(str(error))
        else:
            np.testing.assert_array_equal(loaded.predict(2), expected)
    assert refusals
    assert all("damaged" in text for text in refusals)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    before, other = saved.read_bytes(), md.Forecaster("mean").fit(mixed())
    with pytest.raises(NotFittedError):
        md.save(md.Forecaster(), saved)
    with pytest.raises(TypeError, match="takes a Forecaster"):
        md.save(saved, other)

    def full_disk(*arguments, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="No space"):
        md.save(other, saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
