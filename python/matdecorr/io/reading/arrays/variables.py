"""Choose a dataset's data among its bounds, flags and other helpers."""

import re

import xarray as xr

from matdecorr.io.reading.arrays.times import holds_dates
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy

_BOUNDS = re.compile(r"(.*_)?(bnds?|bounds?)|nv|nb2|nbnd", re.IGNORECASE)
# These attributes name helpers, and the next mark the variable that has them as one.
_NAMING = ("bounds", "climatology", "ancillary_variables", "grid_mapping")
_MARKING = {"cf_role", "instance_dimension", "sample_dimension"}


def candidates(dataset: xr.Dataset, time: str) -> list[str]:
    """The numbers that run along the time, and that nothing declares to be helpers."""
    # Decoding moves some attributes to the encoding.
    attrs = [variable.attrs | variable.encoding for variable in dataset.variables.values()]
    helpers = " ".join(str(own.get(key, "")) for own in attrs for key in _NAMING).split()
    return [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "iufb"
        and set(dataset[time].dims) <= set(array.dims)
        and name not in (time, *helpers)
        and not _MARKING & array.attrs.keys()
        and not any(_BOUNDS.fullmatch(str(word)) for word in (name, *array.dims))
    ]


def remedies(names: list[str], folder: str) -> list[Remedy]:
    return [Remedy({"values": folder + name}) for name in names[:3]]


def chosen(dataset: xr.Dataset, time: str, source: str, folder: str, options: Options) -> list[str]:
    """The variables to read. A remedy names one with its group's `folder` before it."""
    variables = [str(name) for name in dataset.data_vars if name != time]
    possible, along = candidates(dataset, time), set(dataset[time].dims)
    names = options.pick("values", variables, "variable")
    if timeless := [name for name in names if not along <= set(dataset[name].dims)]:
        cause = f"{timeless[0]!r} in {source} does not run along {time!r}"
        raise RefusalError(cause, *remedies(possible, folder))
    if not names:
        names = _likeliest(dataset, possible)
        if others := [folder + name for name in possible if name not in names]:
            message = f"left out {listed(others)}; choose variables with {flag('values')}"
            options.note("left_out", message, columns=others)
    if not names:
        numeric = [x for x in variables if dataset[x].dtype.kind in "iufb"]
        raise RefusalError(
            f"{source} holds no data along {time!r}, only {listed(variables) or 'coordinates'}",
            *remedies([x for x in numeric if along <= set(dataset[x].dims)], folder),
            mend="check the file",
        )
    sides = [d for d in dataset[names[0]].dims if d not in along and dataset.sizes[d] > 1]
    is_joined = len(options.items("rows")) > 1 or len(options.items("cols")) > 1
    is_alike = len({frozenset(dataset[name].dims) for name in names}) == 1
    if not is_alike or (len(names) > 1 and len(sides) > 1 and not is_joined):
        raise RefusalError(f"{source} holds {listed(names)}", *remedies(names, folder))
    return names


def _likeliest(dataset: xr.Dataset, names: list[str]) -> list[str]:
    """Those with the most dimensions, after flags, dates and the parts of a helper."""
    arrays = [dataset[name] for name in names]
    arrays = [x for x in arrays if "flag_meanings" not in x.attrs] or arrays
    arrays = [x for x in arrays if not holds_dates(x.variable)] or arrays
    arrays = [x for x in arrays if not _has_parts(x, arrays)] or arrays
    most = max((x.ndim for x in arrays), default=0)
    return [str(x.name) for x in arrays if x.ndim == most]


def _has_parts(array: xr.DataArray, others: list[xr.DataArray]) -> bool:
    """Levels have labels. A further dimension that has none holds a helper's parts."""
    bare = {x for x in array.dims if x not in array.indexes or array.indexes[x].hasnans}
    if sum(size > 1 for size in array.shape) > 3:
        return bool(bare)
    # A plain grid may lack labels too, so here the data must also say what they measure.
    return not _is_described(array) and any(
        x.ndim > 1 and _is_described(x) and set(x.dims) < set(array.dims) <= {*x.dims, *bare}
        for x in others
    )


def _is_described(array: xr.DataArray) -> bool:
    return bool({"units", "standard_name"} & array.attrs.keys())
