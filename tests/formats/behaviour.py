"""What a saved forecaster computes. As a script, it records that for the latest samples."""

import sys
import warnings
from pathlib import Path

import numpy as np

import matdecorr as md
from matdecorr.io.model_file.schema import FORMAT_VERSION

HORIZON = 9


def behaviour(path):
    """Arrays by name: as saved, and after an update that holds a gap, a spike and a jump."""
    model, found = md.load(path), {}

    def note(when):
        found[f"{when} forecast"] = model.predict(HORIZON)
        found[f"{when} interval"] = model.predict_interval(HORIZON, 0.8)
        found[f"{when} quantiles"] = model.predict_quantiles(HORIZON, [0.001, 0.5, 0.7])
        found[f"{when} residuals"] = model.residuals()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", md.exceptions.MatdecorrWarning)
        note("saved")
        new = np.array(found["saved forecast"])
        flat = new.reshape(HORIZON, -1)
        flat *= 1 + 0.02 * np.sin(np.arange(flat.size)).reshape(flat.shape)
        flat[1, 0], flat[3, 0], flat[5:, 1] = np.nan, flat[3, 0] + 900, flat[5:, 1] + 500
        model.update(new[:2], refit=False).update(new[2:], refit=False)
        note("updated")
    return {name: np.asarray(values) for name, values in found.items()}


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    if (folder / "behaviour.npz").exists():
        sys.exit(f"{folder.name} has its record, which never changes.")
    paths = [x for x in sorted(folder.glob("*.model")) if isinstance(md.load(x), md.Forecaster)]
    record = {f"{x.stem}: {key}": value for x in paths for key, value in behaviour(x).items()}
    np.savez_compressed(folder / "behaviour.npz", **record)
