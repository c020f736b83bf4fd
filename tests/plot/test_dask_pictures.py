"""Pictures of a Dask array are those of the array in memory, and gather only what they draw."""

import numpy as np
import pytest

import matdecorr as md

da = pytest.importorskip("dask.array")
dask = pytest.importorskip("dask")

X = md.simulate.example1(400, 8, 3, seed=0).X
PICTURES = {
    "series": lambda x: md.plot.series(x, rows=5),
    "forecast": lambda x: md.plot.forecast(X[:2], None, x, cols=1, rows=[0, 7]),
    "correlogram": lambda x: md.plot.correlogram(x, rows=2, cols=[0, 1]),
    "residuals": lambda x: md.plot.residuals(x / 2, x),
}


def drawn(figure):
    for axes in figure.axes:
        yield from (line.get_ydata() for line in axes.lines)
        yield from (image.get_array() for image in axes.images)
        for marks in axes.collections:
            yield from marks.get_segments() if hasattr(marks, "get_segments") else []
            yield [] if marks.get_array() is None else marks.get_array()


@pytest.mark.parametrize("picture", PICTURES.values(), ids=PICTURES)
def test_the_same_picture_from_a_part_of_the_series(picture, monkeypatch):
    sizes, compute = [0], da.Array.compute

    def noting(array, **options):
        sizes.append(array.size)
        return compute(array, **options)

    monkeypatch.setattr(da.Array, "compute", noting)
    with dask.config.set(scheduler="synchronous"):
        found = picture(da.from_array(X, (200, 8, 3)))
    assert max(sizes) <= X.size / 8
    for one, other in zip(drawn(found), drawn(picture(X)), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-12)
