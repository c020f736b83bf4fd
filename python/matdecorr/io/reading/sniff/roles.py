"""Given the keys, decide which labels make the rows and the columns, and what the values are."""

import math
from collections.abc import Sequence
from itertools import combinations, pairwise

from matdecorr.io.reading.cells.column import are_equal, count
from matdecorr.io.reading.cells.keys import OCCURRENCE
from matdecorr.io.reading.cells.numbers import is_empty, number_share
from matdecorr.io.reading.cells.table import Table
from matdecorr.io.reading.cells.times import Times
from matdecorr.io.reading.labelling import FILE
from matdecorr.io.reading.options import Options, flag, listed
from matdecorr.io.reading.refusal import RefusalError, Remedy, naming
from matdecorr.io.reading.sniff.choice import Choice
from matdecorr.io.reading.sniff.evidence import are_calendar_numbers, is_dated
from matdecorr.io.reading.sniff.given import labelling
from matdecorr.io.reading.sniff.keys import Keys
from matdecorr.io.reading.sniff.kinds import cell_names, informative
from matdecorr.io.reading.sniff.labels import names_files
from matdecorr.io.reading.sniff.time_copies import repeats_time
from matdecorr.io.reading.spec import Roles

# Two labels that fill this share of their matrix are crossed by design. Below the other share they
# are nested, as provinces are in countries.
_MIN_CROSSED, _MAX_NESTED = 0.9, 0.1
# An array may have so many cells for each line: more if the user has said that it is sparse.
_CELLS_PER_LINE, _CELLS_PER_LINE_IF_NAMED = 100, 1000
# An array this small does no harm, however empty it is.
_FEW_CELLS = 10_000


def find_roles(choice: Choice, stems: Sequence[str], options: Options) -> Roles:
    """`stems` name the values of a table whose times run across its header."""
    keys, table, given = choice.keys, choice.keys.table, choice.keys.given
    known = [name for name in given.rows + given.cols if name in table.columns]
    found = sorted(choice.labels, key=lambda name: name != FILE)
    free = _without_echoes(keys, found, options)
    texts = [name for name in free if keys.kinds[name] == "text" and name not in table.made]
    # A label with one level, as in the file of one station, names an axis that is spare.
    lone = [name for name in texts if table.levels_of(name) == 1]
    grouping = [name for name in options.groups if name not in (*found, *given.values)]
    numeric = [x for x in free if keys.kinds[x] in ("number", "integer")]
    numeric = [name for name in numeric if name not in (*found, *grouping, *table.made)]
    values = list(stems or given.values) or informative(
        table,
        numeric,
        known + found,
        keys.moments,
        options,
        is_labelled=bool(known or found or lone),
    )
    if not stems and all(is_empty(table.columns[name], options) for name in values):
        if not options.exog:
            cause = f"there are no numbers in {listed(values)}" if values else ""
            raise RefusalError(
                cause or "no column of numbers was found",
                *_words_as_gaps(table, texts, options),
                ask=flag("values"),
                details=table.listing(),
            )
        # Lines that hold only the future of some regressors have times and labels like any others.
        values = []
    if not (stems or given.values):
        _check_twin_times(keys, values)
    _check_sparsity(keys, found, values, options)
    if choice.score.repeats and options.aggregate and not known:
        _check_merging(keys, found, values)

    # In a plain table, an identifier is the label that its author chose. Among a publisher's
    # attributes it is one more, and the labels that it stands for make the better matrix.
    has_attributes = stems or (not given.values and len(values) < len(numeric))
    if has_attributes and len(found) == len(values) == 1 and not known:
        others = [x for x in free if keys.kinds[x] in ("text", "integer") and x not in values]
        found = _crossed(keys, found[0], [x for x in others if x not in keys.summaries])
    groups = [[name] for name in found]
    if stems and len(found) == 2 and _are_nested(keys, found):
        groups = [found]
    axes = bool(given.rows) + bool(given.cols) + len(groups) + (len(values) > 1)
    if axes > 2:
        raise _too_many_axes(keys, found, values)
    lone = [name for name in lone if names_files(table, name)] or lone
    cells = [] if axes > 1 or known or groups else cell_names(table, values)
    if axes == 1 and len(lone) == 1 and not (known or cells):
        groups = sorted([*groups, lone], key=lambda group: free.index(group[0]))
    rows = given.rows or (groups.pop(0) if groups else [])
    cols = given.cols or (groups.pop(0) if groups else [])

    used = {*rows, *cols, *keys.time.columns}
    if taken := set(stems) & used:
        raise ValueError(f"{listed(taken)} names both labels and values; rename the labels")
    unused = [name for name in free if name not in {*used, *values, *grouping, *table.made}]
    if unused and (stems or not given.values):
        if not stems:
            series = table.keys(name for name in (*rows, *cols) if name in table.columns)
            varying = [x for x in unused if x in texts and not table.columns[x].follows(series)]
            _check_unused(table, varying, values, options)
        roles = f"labels with {flag('rows')} and {flag('cols')}" if stems else ""
        message = f"left out {listed(unused)}; choose {roles or 'columns with ' + flag('values')}"
        options.note("left_out", message, columns=unused)
    if not (stems or given.values):
        _check_values(table, values, is_plain=not (rows or cols or cells))
    return Roles(rows, cols, values, cells, [name for name in keys.carried if name in used])


def _without_echoes(keys: Keys, labels: list[str], options: Options) -> list[str]:
    if keys.time.across or not isinstance(times := keys.times, Times):
        return keys.free
    if echoes := [
        name
        for name in keys.free
        if name not in (*options.known, *labels)
        and repeats_time(name, keys.table.columns[name], times.moments, times.times)
    ]:
        options.note("left_out", f"left out {listed(echoes)}, which the time gives", columns=echoes)
    return [name for name in keys.free if name not in echoes]


def _crossed(keys: Keys, label: str, candidates: list[str]) -> list[str]:
    """Return two labels whose matrix has the series that one identifier names, if any do."""
    table, series = keys.table, keys.table.keys([label])
    coarser = [
        name
        for name in candidates[:30]
        if 1 < table.levels_of(name) < count(series) and table.columns[name].follows(series)
    ]
    for pair in combinations(coarser, 2):
        if table.levels_of(*pair) == count(series) and keys.search.crossing(pair) >= _MIN_CROSSED:
            return list(pair)
    return [label]


def _are_nested(keys: Keys, pair: list[str]) -> bool:
    has_blanks = any(keys.table.columns[name].blank.any() for name in pair)
    return has_blanks or keys.search.crossing(tuple(pair)) < _MAX_NESTED


def _check_sparsity(keys: Keys, found: list[str], values: list[str], options: Options) -> None:
    """Refuse labels such as order numbers, which hardly recur and make a huge, empty array."""
    table, times = keys.table, count(keys.moments)
    labels = [x for x in (*keys.given.rows, *keys.given.cols, *found) if x != OCCURRENCE]
    axes = [keys.given.rows, keys.given.cols, *([name] for name in found)]
    sizes = [table.levels_of(*(x for x in axis if x in labels)) for axis in axes]
    if len(found) > 2 or (keys.time.across and len(found) == 2 and _are_nested(keys, found)):
        sizes = [table.levels_of(*labels)]
    is_named = not found or options.absent == "zero"
    limit = _CELLS_PER_LINE_IF_NAMED if is_named else _CELLS_PER_LINE
    # Resampling leaves an unknown number of times, but at least one.
    cells = math.prod(sizes) * (1 if options.resample else times)
    is_serial = times >= 10 and 2 * max(sizes) > len(table) >= 100
    is_serial |= times > 2 and max(sizes) == len(table) >= 20 and not options.known
    is_serial &= bool(found)
    if not (is_serial or cells > max(_FEW_CELLS, limit * len(table))):
        return
    lasting = [name for name in labels if 2 * table.levels_of(name) <= len(table)]
    remedies = [labelling(keys.given, found, len(values) > 1)] * (not is_serial)
    if lasting != labels and not (keys.given.rows or keys.given.cols):
        fewer = labelling(keys.given, lasting, len(values) > 1).options
        combined = {**fewer, **naming(values=values).options, "aggregate": "sum"}
        remedies.append(Remedy(combined, "to add up the lines"))
    counts = ", ".join(f"{name!r} has {table.levels_of(name):,}" for name in labels)
    raise RefusalError(
        f"the labels hardly recur ({counts}): {len(table):,} lines would become "
        f"{math.prod(sizes) * times:,} cells, nearly all empty. The limits are {limit:,} cells "
        "for each line, and one label for every two lines",
        *remedies,
        mend="name columns with fewer labels",
        details=table.listing(),
    )


def _check_twin_times(keys: Keys, values: list[str]) -> None:
    """Tables side by side each have their own column of times, under the same name."""
    table, names = keys.table, list(keys.table.columns)
    own = next(iter(keys.time.columns), "")
    twins = [x for x in names if table.twins.get(x, x) == table.twins.get(own, own)]
    columns = [table.columns[name] for name in twins]
    written = (x.at(~x.blank) for x in columns[1:] if not x.blank.all())
    are_times = any(is_dated(x) or are_calendar_numbers(x) for x in written)
    if are_times and not all(are_equal(columns[0], x) for x in columns):
        ends = pairwise([*map(names.index, twins), len(names)])
        own_values = ([x for x in names[a + 1 : b] if x in values] for a, b in ends)
        raise RefusalError(
            f"{table.name} has tables side by side, each with its own {twins[0]!r}",
            *(naming(time=[x], values=y) for x, y in zip(twins, own_values, strict=True)),
            mend="give each a file of its own",
            ask="the columns of one",
        )


def _check_merging(keys: Keys, found: list[str], values: list[str]) -> None:
    """`aggregate` must not average what may be the numbers of shops."""
    finer = keys.search.finer(tuple(found))
    if numbers := [x for x in finer if x not in found and keys.search.labels[x].is_number]:
        if all(keys.search.fill((name,)) < 0.7 for name in numbers):
            return
        others = [name for name in values if name not in numbers]
        raise RefusalError(
            f"{listed(numbers)} could be labels or values",
            labelling(keys.given, finer, len(others) > 1),
            naming("to combine them", values=values),
            details=keys.table.listing(),
        )


def _too_many_axes(keys: Keys, found: list[str], values: list[str]) -> RefusalError:
    given, table = keys.given, keys.table
    remedies = [labelling(given, found)]
    details = "Several labels of one axis are joined"
    if len(values) > 1:
        one = Remedy({**remedies[0].options, **naming(values=values[:1]).options})
        remedies = [one, *[labelling(given, found, True)] * (not (given.rows and given.cols))]
        details += f", and columns whose future is known, such as a price, go in {flag('exog')}"
    return RefusalError(
        f"the labels {listed(given.rows + given.cols + found)} and the values {listed(values)} do "
        "not make rows and columns",
        *remedies,
        ask=f"{flag('rows')}, {flag('cols')} and one of {flag('values')}",
        details=f"{details}. {table.listing()}",
    )


def _words_as_gaps(table: Table, names: list[str], options: Options) -> list[Remedy]:
    """For each column that has some numbers, the option that reads it, or names what is amiss."""
    return [naming(values=[x]) for x in names if number_share(table.columns[x], options) > 0.1]


def _check_unused(table: Table, names: list[str], values: list[str], options: Options) -> None:
    for name in names:
        column = table.columns[name]
        if column.numbers is None and number_share(column, options) > 0.1:
            both = [x for x in table.columns if x in (name, *values)]
            raise RefusalError(
                f"column {name!r} mixes numbers and text",
                naming(values=both),
                naming("to leave it out", values=values),
                details=table.listing(),
            )


def _check_values(table: Table, values: list[str], is_plain: bool) -> None:
    """Refuse two series of one name, and a matrix that a few other columns would flatten."""
    if twins := sorted({table.twins[x] for x in values if table.twins.get(x) in values}):
        raise RefusalError(
            f"{table.name} has more than one column named {listed(twins)}",
            naming("to keep them all", values=values),
            mend="rename or remove the extra ones",
        )
    for mark in "|:/_.- " if is_plain else "":
        cells = [name for name in values if mark in name.strip(mark)]
        if len(cells) >= 0.75 * len(values) and cell_names(table, cells):
            odd = [name for name in values if name not in cells]
            raise RefusalError(
                f"most columns name a cell, like {cells[0]!r}, but not {listed(odd)}",
                naming("to leave those out", values=cells),
                mend="remove those",
            )
