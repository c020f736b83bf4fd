"""The model file: a ZIP archive of `model.json` and numbered `.npy` arrays, with no pickle."""

from matdecorr.io.model_file.archive import MANIFEST, load, save

__all__ = ["MANIFEST", "load", "save"]
