import json

import numpy as np
import pytest

import matdecorr as md
from designs import assert_close, labelled, mixed, sizes


def test_agreement_with_hdtsa(shared):
    y = np.loadtxt(shared / "peers/tspca_input.csv", delimiter=",")
    expected = json.loads((shared / "peers/tspca_expected.json").read_text())
    fitted = md.TSPCA(lags=5, scan_lags=15).fit(y)
    match = fitted.unmixing_ @ np.linalg.inv(expected["unmixing"])
    source = np.abs(match).argmax(axis=1)
    assert_close(np.abs(match), np.eye(6)[source], 1e-8)
    assert sorted(sorted(source[group]) for group in fitted.groups_) == sorted(expected["groups"])


def test_the_components_diagonalize_w_over_positive_lags():
    y = mixed(200, 1, 5)[:, 0]
    fitted = md.TSPCA(lags=3).fit(y)
    u = fitted.transform(y)
    assert_close(u, (y - fitted.mean_) @ fitted.unmixing_.T)
    assert_close(np.cov(u.T), np.eye(5))
    moment = sum((v := u[k:].T @ u[:-k] / 200) @ v.T for k in (1, 2, 3))
    assert_close(moment, np.diag(np.diag(moment)))


def test_planted_groups():
    y = md.simulate.example2(4000, 1, 6, 1).X[:, 0]
    assert sizes(md.TSPCA().fit(y).groups_) == [1, 2, 3]


@pytest.mark.parametrize("shape", [(100, 1, 1), (100, 1, 2), (100, 3, 2), (20, 6, 5)])
def test_round_trip(shape):
    x = mixed(*shape)
    fitted = md.TSPCA().fit(x)
    u = fitted.transform(x)
    assert_close(fitted.inverse_transform(u), x, 1e-7)
    assert np.concatenate(fitted.groups_).tolist() == list(range(u.shape[-1]))


def test_labels_come_back():
    x = labelled(mixed())
    fitted = md.TSPCA().fit(x)
    restored = fitted.inverse_transform(fitted.transform(x))
    assert restored.coords.identical(x.coords)
    assert_close(restored, x)
