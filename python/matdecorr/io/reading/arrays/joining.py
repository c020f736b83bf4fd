"""Make one series of several NetCDF files or Zarr stores."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from matdecorr.io.reading.arrays.stations import as_samples, spread
from matdecorr.io.reading.labelling import FILE, file_labels
from matdecorr.io.reading.options import Options, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy
from matdecorr.series import cf
from matdecorr.series.phrases import show_time

_ONE_BY_ONE = "read them one by one"


@dataclass(frozen=True)
class Piece:
    """What one file holds."""

    source: str
    array: xr.DataArray  # with its times first
    units: dict[str, str]  # of each variable, by its name for `values`
    places: dict[str, list]  # the coordinates that label no axis, such as a site's latitude
    station: str = ""  # the coordinate that names the stations, if it has any
    stations: tuple[str, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)  # as in `Stations`

    @property
    def times(self) -> pd.Index:
        return self.array.get_index(self.array.dims[0])

    @property
    def is_samples(self) -> bool:
        return bool(self.station) and self.array[self.station].dims == self.array.dims[:1]


def joined(pieces: list[Piece], options: Options) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Files that share their times are rows; others continue one another.

    Where stations have times of their own, the second array marks those.
    """
    if len({piece.station for piece in pieces}) > 1:
        # A single station's name says nothing unless every file gives one.
        pieces = [_unnamed(piece) for piece in pieces]
    pieces = _on_one_calendar(_aliased(pieces))
    first, time = pieces[0], pieces[0].array.dims[0]
    if len(pieces) == 1 and not first.is_samples:
        return first.array, None
    pieces = [_like(first, piece) for piece in pieces]
    _check_units(pieces, options)
    names = file_labels([piece.source for piece in pieces])
    groups = {frozenset(piece.stations) for piece in pieces}
    is_mixed = len(groups) > 1 or any(piece.is_samples for piece in pieces)
    is_each_alone = len(groups) == len(pieces) and all(_unnamed(x) is not x for x in pieces)
    if all(x.times.equals(first.times) for x in pieces) and (is_each_alone or not is_mixed):
        arrays = [_unnamed(piece).array for piece in pieces]
        return xr.concat(arrays, pd.Index(names, object, name=FILE)).transpose(time, ...), None
    if time not in first.array.indexes:
        cause = f"{first.source} has no times, so the files have no order"
        raise RefusalError(cause, mend=_ONE_BY_ONE)
    if not is_mixed and FILE in options.items("rows") + options.items("cols"):
        is_mixed = True
        pieces = [
            replace(x, array=x.array.assign_coords({FILE: name}), station=FILE, stations=(name,))
            for x, name in zip(map(_unnamed, pieces), names, strict=True)
        ]
    if not is_mixed:
        _check_overlap(pieces, options)
        return xr.concat([_unnamed(x).array for x in pieces], time, join="override"), None
    station = pieces[0].station
    samples = xr.concat([as_samples(x.array, station) for x in pieces], time, join="override")
    labels = pd.Index([label for piece in pieces for label in piece.stations], object).unique()
    return spread(samples, station, labels)


def _unnamed(piece: Piece) -> Piece:
    """Without the name of its station, if that is the only one and has no axis."""
    if not piece.station or piece.array[piece.station].ndim:
        return piece
    return replace(piece, array=piece.array.drop_vars(piece.station), station="", stations=())


def _aliased(pieces: list[Piece]) -> list[Piece]:
    """The dimension's own labels replace the ids, if every file gives each station the same."""
    pairs = {pair for piece in pieces for pair in piece.aliases.items()}
    if len(aliases := dict(pairs)) < len(pairs) or not all(piece.aliases for piece in pieces):
        return pieces

    def renamed(piece: Piece) -> Piece:
        ids = piece.array[piece.station]
        labels = np.array([aliases[x] for x in ids.to_numpy()], object)
        array = piece.array.assign_coords({piece.station: (ids.dims, labels)})
        return replace(piece, array=array, stations=tuple(aliases[x] for x in piece.stations))

    return list(map(renamed, pieces))


def _on_one_calendar(pieces: list[Piece]) -> list[Piece]:
    """Gregorian dates come as CF dates from just those files that nanoseconds cannot hold."""
    dates = [piece.times[0] for piece in pieces if cf.is_cf(piece.times)]
    if not dates or dates[0].calendar not in cf.GREGORIAN:
        return pieces

    def converted(piece: Piece) -> Piece:
        times = {piece.array.dims[0]: cf.from_timestamps(piece.times, dates[0])}
        return replace(piece, array=piece.array.assign_coords(times))

    return [converted(x) if isinstance(x.times, pd.DatetimeIndex) else x for x in pieces]


def _like(first: Piece, piece: Piece) -> Piece:
    """The piece with its labels in the order of the first, if it holds the same series."""
    both, array = f"{first.source} and {piece.source}", piece.array
    if first.units.keys() != piece.units.keys():
        names = [name for name in first.units if name in piece.units]
        raise RefusalError(
            f"{first.source} holds {listed(first.units)}, and {piece.source} {listed(piece.units)}",
            *(Remedy({"values": x}) for x in (names or [*first.units, *piece.units])[:3]),
        )
    if _kind_of_time(first) != _kind_of_time(piece):
        raise RefusalError(f"{both} differ in their calendars", mend=_ONE_BY_ONE)
    grids = RefusalError(f"{both} are on different grids", mend=_ONE_BY_ONE)
    if {*first.array.dims, first.station} != {*array.dims, piece.station}:
        raise grids
    for dim in set(array.dims[1:]) & set(first.array.dims):
        wanted, own = first.array.get_index(dim), array.get_index(dim)
        if own.equals(wanted):
            continue
        if own.is_unique and len(own) == len(wanted) and set(own) == set(wanted):
            array = array.isel({dim: own.get_indexer(wanted)})
        elif dim != piece.station:
            raise grids
    for name in first.places.keys() & piece.places.keys():
        places = first.places[name], piece.places[name]
        if places[0] != places[1] and Counter(places[0]) == Counter(places[1]):
            cause = f"{both} have {name!r} in different orders, and no labels to match them by"
            raise RefusalError(cause, mend='give their stations\' names cf_role="timeseries_id"')
    return replace(piece, array=array)


def _kind_of_time(piece: Piece) -> str:
    times = piece.array.indexes.get(piece.array.dims[0])
    if times is None or not len(times):
        return ""
    return times[0].calendar if cf.is_cf(times) else times.dtype.kind.replace("f", "i")


def _check_units(pieces: list[Piece], options: Options) -> None:
    for name in pieces[0].units:
        sources = {x.units[name]: x.source for x in reversed(pieces) if x.units[name]}
        if len(sources) > 1:
            where = " and ".join(f"{x!r} in {source}" for x, source in sorted(sources.items()))
            message = f"the units of {name!r} are {where}; the values are not converted"
            options.warn("units", message, variable=name, units=sorted(sources))


def _check_overlap(pieces: list[Piece], options: Options) -> None:
    """Files that share some times are either several series, or one that was continued early."""
    times = [piece.times.unique() for piece in pieces]
    every = times[0].append(times[1:])
    if options.aggregate or not every.has_duplicates:
        return
    shared = every[every.duplicated()]
    one, other, *_ = (x for x, own in zip(pieces, times, strict=True) if shared[0] in own)
    is_slight = all(np.mean(own.isin(shared)) <= 0.5 for own in times)
    ways = [Remedy({"rows": FILE}, "to keep them apart")]
    if one.station or (is_slight and one.places == other.places):
        ways.insert(0, Remedy({"aggregate": "last"}, "if one continues the other"))
    raise RefusalError(
        f"{one.source} and {other.source} have duplicate times, such as {show_time(shared[0])}",
        *ways,
    )
