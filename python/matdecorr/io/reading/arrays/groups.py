"""Find the group that holds the data, and what it refers to in other groups (CF 2.7)."""

import posixpath
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache
from pathlib import PurePosixPath

import xarray as xr

from matdecorr.io.reading.arrays.stored import ROOT, group_paths, opened
from matdecorr.io.reading.arrays.times import time_names
from matdecorr.io.reading.arrays.values import decoded
from matdecorr.io.reading.arrays.variables import candidates, remedies
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError
from matdecorr.io.reading.sources.files import Source, decoding

_REFERENCES = ("coordinates", "bounds", "ancillary_variables")


@dataclass(frozen=True)
class Group:
    """The variables in a group's scope, as they are stored (`raw`) and decoded."""

    path: str
    raw: xr.Dataset
    dataset: xr.Dataset

    @property
    def folder(self) -> str:
        """What `values` puts before the name of a variable: "Grid/", or nothing in the root."""
        return posixpath.join(self.path, "").lstrip("/")

    def holds(self, item: str) -> bool:
        folder, name = posixpath.split(item.lower())
        is_here = not folder or folder.strip("/") == self.path.lower().strip("/")
        return is_here and name in {str(own).lower() for own in self.dataset.data_vars}

    def series(self, options: Options) -> list[str]:
        """The variables that may be data, as `values` names them."""
        try:
            times = time_names(self.dataset, options)
        except ValueError:
            return []
        names = (name for time in times for name in candidates(self.dataset, time))
        return [self.folder + name for name in dict.fromkeys(names)]


def data_group(source: Source, options: Options, files: ExitStack, *, in_parts: bool) -> Group:
    """The group that `values` names, or the one with data. The root comes before all others."""
    paths, wanted = group_paths(source), options.items("values")
    load = cache(lambda path: files.enter_context(opened(source, path, in_parts=in_parts)))
    root = _group(source, ROOT, paths, load)
    # The name of a variable may have a comma in it.
    wanted = [str(options.values)] if wanted and root.holds(str(options.values)) else wanted
    if all(map(root.holds, wanted)) and (wanted or len(paths) == 1):
        return root
    if not wanted and root.series(options):
        message = f"left out the groups {listed(paths[1:])}; choose from them with {flag('values')}"
        options.note("other_groups", message, groups=paths[1:])
        return root
    groups = [root, *(_group(source, path, paths, load) for path in paths[1:])]
    if wanted:
        found = [group for group in groups if any(map(group.holds, wanted))]
    else:
        found = [group for group in groups if group.series(options)]
        found = found or [x for x in groups if any(y.ndim for y in x.dataset.data_vars.values())]
    if len(found) == 1:
        return found[0]
    names = [name for group in found or groups for name in group.series(options)]
    if not (found or wanted):
        return root
    names.sort(key=lambda name: not any(x.lower().strip("/") in name.lower() for x in wanted))
    if found:
        cause = f"{source.name} holds data in the groups {listed(x.path for x in found)}"
        raise RefusalError(cause, *remedies(names, ""), details="One group is read at a time")
    held = listed(group.folder + str(name) for group in groups for name in group.dataset)
    raise AbsentError(
        f"{flag('values')} names {listed(wanted)}, but {source.name} has no such variable",
        *remedies(names, ""),
        details=f"It holds {held or 'none'}",
    )


class AbsentError(RefusalError):
    """A file has none of the variables that `values` names."""


def _group(source: Source, path: str, paths: list[str], load: Callable[[str], xr.Dataset]) -> Group:
    raw = load(path) if path == ROOT else _in_scope(path, paths, load)
    with decoding(source.name, source.kind):
        dataset = decoded(raw)
    borrowed = [name for name in dataset.data_vars if name not in load(path).variables]
    return Group(path, raw, dataset.set_coords(borrowed))


def _in_scope(path: str, paths: list[str], load: Callable[[str], xr.Dataset]) -> xr.Dataset:
    """A group with the coordinates that it takes from others, and its ancestors' attributes."""
    own, ancestors = load(path), list(map(str, PurePosixPath(path).parents))
    variables = {name: x.copy(deep=False) for name, x in own.variables.items()}
    pending = [*map(str, own.dims), *(y for x in variables.values() for y in _references(x))]
    for home in ancestors:
        pending += [str(name) for name, x in load(home).variables.items() if "cf_role" in x.attrs]
    for reference in pending:
        folder, name = posixpath.split(reference)
        if name in variables:
            continue
        homes = [posixpath.normpath(posixpath.join(path, folder))] if folder else ancestors
        found = [load(x).variables[name] for x in homes if x in paths and name in load(x).variables]
        if not found and name in own.dims:
            # The search for an axis may go sideways too. It is trusted if it finds only one.
            found = [load(x).variables[name] for x in paths if name in load(x).variables]
            found = found if len(found) == 1 else []
        if found and all(own.sizes.get(dim, size) == size for dim, size in found[0].sizes.items()):
            variables[name] = found[0].copy(deep=False)
            pending += _references(variables[name])
    attrs = {key: x for home in [*ancestors[::-1], path] for key, x in load(home).attrs.items()}
    return xr.Dataset(variables, attrs=attrs)


def _references(variable: xr.Variable) -> list[str]:
    """Return the paths that a variable refers to, and leave only their names in its attributes."""
    found = {key: str(variable.attrs[key]).split() for key in _REFERENCES if key in variable.attrs}
    variable.attrs.update({key: " ".join(map(posixpath.basename, x)) for key, x in found.items()})
    return [reference for references in found.values() for reference in references]
