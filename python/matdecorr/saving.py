"""Saving and loading fitted models.

A model file is a ZIP archive of `model.json` and numbered `.npy` arrays, with no pickle. The JSON
names the classes below and their fields, so renaming or adding a field changes the format: raise
`FORMAT_VERSION`, migrate older trees in `load`, and keep a sample file among the tests.
"""

import json
import os
import zipfile
import zlib
from functools import cache

import numpy as np
from sklearn.utils.validation import check_is_fitted

from matdecorr.autoregression import MAR, VAR, CellAR, LinkedAR, PooledAR
from matdecorr.data.archive import Encoder, decode
from matdecorr.data.calendars import Calendar
from matdecorr.data.files import replacing
from matdecorr.data.labels import Labels
from matdecorr.decorrelation import TSPCA, Decorrelator
from matdecorr.decorrelation.fitting import Fit, Settings
from matdecorr.decorrelation.grouping import Rule
from matdecorr.decorrelation.moments import Moment
from matdecorr.decorrelation.segmentation import Axis, Segmentation
from matdecorr.decorrelation.whitening import Basis
from matdecorr.forecasting import Forecaster
from matdecorr.forecasting.blocks import Batch, BlockModel
from matdecorr.forecasting.combination import Combination, Validation
from matdecorr.forecasting.coupling import Coupling
from matdecorr.forecasting.idle import Idle
from matdecorr.forecasting.models import Model
from matdecorr.forecasting.preprocessing import History, Preparation
from matdecorr.forecasting.state import State
from matdecorr.forecasting.timeline import Timeline
from matdecorr.forecasting.totals import Relations

FORMAT_VERSION = 1
MANIFEST = "model.json"

Estimator = Forecaster | Decorrelator | TSPCA

_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kinds in (
        (Forecaster, Decorrelator, TSPCA, Labels, Calendar, Timeline),
        (Fit, Settings, Rule, Moment, Segmentation, Axis, Basis),
        (State, Preparation, History, Idle, Coupling, Relations, Combination, Validation, Model),
        (BlockModel, Batch, CellAR, PooledAR, LinkedAR, VAR, MAR),
    )
    for kind in kinds
}
# What the ZIP, JSON and NumPy readers raise on bytes that make no sense.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(model: Estimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted Forecaster, Decorrelator or TSPCA. A failure leaves `path` as it was.

    A Forecaster's file includes its prepared series, which `update(refit=True)` needs.
    """
    if not isinstance(model, Estimator):
        raise TypeError(
            "save(model, path) takes a Forecaster, Decorrelator or TSPCA; got "
            f"{type(model).__name__}."
        )
    check_is_fitted(model)
    encoder = Encoder(_CLASSES)
    manifest = {"format": "matdecorr", "version": FORMAT_VERSION, "model": encoder.encode(model)}
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        archive.writestr(MANIFEST, json.dumps(manifest), zipfile.ZIP_DEFLATED)
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str]) -> Estimator:
    """Read a model that `save` wrote."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                manifest = json.loads(archive.read(MANIFEST))
                if manifest["format"] != "matdecorr":
                    raise ValueError("another program's archive")
                if (version := manifest["version"]) <= FORMAT_VERSION:
                    return _read_model(archive, manifest["model"])
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is damaged, or is not a matdecorr model ({error}). Restore it from a "
                "copy, or fit and save the model again."
            ) from None
    raise ValueError(
        f"{path} was saved by a newer matdecorr, in format version {version}; this one reads up to "
        f"version {FORMAT_VERSION}. Upgrade matdecorr."
    )


def _read_model(archive: zipfile.ZipFile, tree: object) -> Estimator:
    # Checksums first: a damaged header could otherwise ask for any amount of memory.
    if (bad := archive.testzip()) is not None:
        raise ValueError(f"wrong checksum in {bad}")

    @cache
    def array(number: int) -> np.ndarray:
        with archive.open(f"{number}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    model = decode(tree, _CLASSES, array)
    if not isinstance(model, Estimator):
        raise TypeError("it holds no estimator")
    check_is_fitted(model)
    return model
