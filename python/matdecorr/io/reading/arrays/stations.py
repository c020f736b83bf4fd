"""Time series at stations, in each representation of CF's discrete sampling geometries (CF 9).

Where the stations share their times, they are a dimension. Otherwise they come as samples: one
long axis of times, which repeat, with a coordinate along it that gives the station of each.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.times import holds_dates
from matdecorr.io.reading.arrays.values import is_valid
from matdecorr.io.reading.cells.column import text_of
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.runtime import require_memory

_ROLES = ("timeseries_id", "trajectory_id")
_RAGGED = {"sample_dimension", "instance_dimension"}


@dataclass(frozen=True)
class Stations:
    """The name of their axis and their labels, which are blank for places that are not used.

    For samples, `owners` holds the position of each one's station, or -1. `aliases` maps the labels
    to those of their dimension, if it has any that do more than count.
    """

    name: str
    labels: np.ndarray
    owners: np.ndarray | None = None
    aliases: dict[str, str] = field(default_factory=dict)


def stations_of(dataset: xr.Dataset, time: str, source: str) -> Stations | None:
    along = dataset[time].dims
    ids = next((dataset[k] for k, x in dataset.variables.items() if _is_id(x)), None)
    ragged = [x for x in dataset.variables.values() if _RAGGED & x.attrs.keys()]
    _check_feature(dataset, ragged, along, source)
    if ragged:
        dim, owners = _ragged_owners(dataset, ragged[0], source)
        return _along(dataset, dim, ids, owners)
    if len(along) == 2:
        # Either order is allowed, but only the stations have variables of their own.
        own = [x.dims[0] for k, x in dataset.variables.items() if x.ndim == 1 and k not in along]
        dim = str(next(x for x in (*getattr(ids, "dims", ()), *own, *along) if x in along))
        owners = np.indices(dataset[time].shape)[along.index(dim)].ravel()
        return _along(dataset, dim, ids, owners)
    if ids is None:
        return None
    if ids.dims and ids.dims != along:
        return _along(dataset, str(ids.dims[0]), ids, None)
    owners, labels = pd.factorize(_texts(ids))
    return Stations(str(ids.name), labels, owners if len(labels) > 1 else None)


def _is_id(variable: xr.Variable) -> bool:
    return variable.ndim <= 1 and text_of(variable.attrs.get("cf_role")).lower() in _ROLES


def _texts(labels: xr.DataArray) -> np.ndarray:
    return np.array([text_of(label) for label in labels.to_numpy().ravel()], object)


def _check_feature(
    dataset: xr.Dataset, ragged: list[xr.Variable], along: tuple[Hashable, ...], source: str
) -> None:
    """Refuse the geometries whose samples would pass for one series, though they are none."""
    feature = text_of(dataset.attrs.get("featureType")).lower()
    dims = {x.attrs.get("sample_dimension") or x.dims[0] for x in ragged}
    if len(ragged) > 1 or not dims <= set(along):
        cause = f"{source} holds ragged profiles, whose levels differ from one time to the next"
        raise RefusalError(cause, mend="put them on common levels first")
    if feature == "point":
        places = [
            x for x in dataset.coords.values() if x.dims == along and not holds_dates(x.variable)
        ]
        if any(len(set(_texts(place))) > 1 for place in places if place.name not in along):
            cause = f"{source} holds scattered points, which belong to no stations"
            raise RefusalError(cause, mend="put them on a grid first")


def _ragged_owners(dataset: xr.Dataset, ragged: xr.Variable, source: str) -> tuple[str, np.ndarray]:
    """From a count of samples for each station, or a station's position for each sample."""
    numbers = np.nan_to_num(ragged.to_numpy(), nan=-1).astype(np.int64).clip(-1)
    if "instance_dimension" in ragged.attrs:
        dim = str(ragged.attrs["instance_dimension"])
        if numbers.max(initial=-1) < dataset.sizes.get(dim, np.inf):
            return dim, numbers
    elif (unused := dataset.sizes[ragged.attrs["sample_dimension"]] - numbers.clip(0).sum()) >= 0:
        owners = np.repeat([*range(len(numbers)), -1], [*numbers.clip(0), unused])
        return str(ragged.dims[0]), owners
    raise RefusalError(
        f"the samples in {source} do not agree with its count or index of stations",
        mend="correct that variable",
    )


def _along(
    dataset: xr.Dataset, dim: str, ids: xr.DataArray | None, owners: np.ndarray | None
) -> Stations:
    """The stations along a dimension. An index of samples may be all that is known of it."""
    size = dataset.sizes.get(dim, 0 if owners is None else owners.max(initial=-1) + 1)
    own = _texts(xr.DataArray(dataset.indexes.get(dim, range(size))))
    if ids is None or ids.dims != (dim,) or not any(names := _texts(ids)):
        return Stations(dim, own, owners)
    is_count = any(list(own) == [str(first + k) for k in range(size)] for first in (0, 1))
    # A place that is not used lacks a latitude and all else too, and not just an id (CF 9.6).
    is_used = np.full(size, not is_count)
    for name, x in dataset.variables.items():
        if x.dims == (dim,) and x.dtype.kind == "f" and name != dim:
            is_used |= pd.notna(x.to_numpy()) & is_valid(x, "NetCDF")
    labels = pd.Series(np.where(is_used & (names == ""), own, names), dtype=object)
    # Two stations that share an id by mistake are still two series.
    pairs = zip(labels, labels.groupby(labels).cumcount(), strict=True)
    distinct = np.array([f"{x} ({k + 1})" if x and k else x for x, k in pairs], object)
    return Stations(
        dim, distinct, owners, {} if is_count else dict(zip(distinct, own, strict=True))
    )


def with_stations(array: xr.DataArray, stations: Stations) -> xr.DataArray:
    """Label the stations, and leave out the places that are kept for later ones."""
    time, name, labels = array.dims[0], stations.name, stations.labels
    if stations.owners is not None:
        dim, labels = time, np.append(labels, "")[stations.owners]
    elif name in array.dims:
        dim = name
    else:
        return array.assign_coords({name: labels[0]}) if len(labels) == 1 else array
    array = array.assign_coords({name: (dim, labels)})
    return array if all(labels) else array.isel({dim: labels != ""})


def flattened(array: xr.DataArray, dims: Sequence[Hashable], time: Hashable) -> xr.DataArray:
    """With these dimensions, of any number, as a first one named `time`, which has no labels."""
    array = array.transpose(*dims, ...)
    rest, size = array.dims[len(dims) :], np.prod(array.shape[: len(dims)], dtype=int)
    values = array.data.reshape(int(size), *array.shape[len(dims) :])
    coords = {dim: array.indexes[dim] for dim in rest if dim in array.indexes}
    return xr.DataArray(values, coords, (time, *rest), name=array.name)


def as_samples(array: xr.DataArray, name: str) -> xr.DataArray:
    """From stations that are a dimension, a single one, or samples already."""
    time, labels = array.dims[0], array[name].to_numpy().astype(object)
    if name not in array.dims:
        return array.assign_coords({name: (time, np.broadcast_to(labels, len(array)))})
    times = array.indexes[time].repeat(len(labels))
    samples = flattened(array, (time, name), time)
    return samples.assign_coords({time: times, name: (time, np.tile(labels, len(array)))})


def spread(samples: xr.DataArray, name: str, labels: pd.Index) -> tuple[xr.DataArray, xr.DataArray]:
    """Give the stations a dimension, and mark where they have a sample.

    A time comes twice only if one station has it twice.
    """
    time, *rest = samples.dims
    times, owners = samples.indexes[time], labels.get_indexer(samples[name].to_numpy())
    moments = pd.factorize(times, sort=True)[0]
    repeats = pd.Series(moments).groupby([moments, owners]).cumcount().to_numpy()
    keys = moments * (repeats.max(initial=0) + 1) + repeats
    _, firsts, lines = np.unique(keys, return_index=True, return_inverse=True)
    size = len(firsts) * len(labels) * np.prod(samples.shape[1:], dtype=float)
    require_memory(24 * size, "Putting the stations on common times", "Give fewer at once.")
    positions = np.full((len(firsts), len(labels)), -1)
    positions[lines, owners] = np.arange(len(times))
    is_held = xr.DataArray(positions >= 0, {time: times[firsts], name: labels}, (time, name))
    values = samples.data[positions.clip(0).ravel()].reshape(*positions.shape, *samples.shape[1:])
    coords = {**is_held.indexes, **{x: samples.indexes[x] for x in rest if x in samples.indexes}}
    return xr.DataArray(values, coords, (time, name, *rest)).where(is_held.variable), is_held
