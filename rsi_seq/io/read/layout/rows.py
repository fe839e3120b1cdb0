"""Set aside what is not data: blanks, notes, headings, totals and other indicators."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Codes, Column, Mask, Table
from rsi_seq.io.read.layout.headers import UNNAMED
from rsi_seq.io.read.layout.roles import matching, pattern
from rsi_seq.io.read.layout.summaries import WORTH_A_LOOK, Summaries, is_name, names_a_total
from rsi_seq.io.read.parse.numbers import sample
from rsi_seq.io.read.parse.spellings import is_calendar
from rsi_seq.io.read.settings import Context, LeftOut, hint
from rsi_seq.io.read.vocabulary import plain
from rsi_seq.language import tr

_NOTE = re.compile(r"[#*]+ |[^:]*\w ?: ")
_ENDING = 5  # rows at the end among which a note may stand where an entity would
_LARGEST_PERCENTAGE = 150
PART = "part"  # the key of a quarter or month beside its year, which an annual row leaves empty

Keys = Mapping[str, str]  # the headers of the period, the entity and the rule, if there are any


def data_columns(table: Table, context: Context) -> Table:
    """Without the ignored columns and those with no header, unless the user named them."""
    options, headers = context.options, table.headers
    ignored = {header for header in headers if vocabulary.matches(header, options.ignore)}
    named: set[str] = set()
    for name, wanted in options.columns.items():
        found = {use.header for use in matching(name, wanted, headers)}
        # A pattern is narrowed by `ignore`, but not to nothing.
        named |= found - ignored if pattern(wanted) and found - ignored else found
    table = without_columns(
        table, [h for h in headers if h in ignored - named], tr("ignored"), context
    )
    for column in table.columns:
        if UNNAMED.fullmatch(column.header) and column.header not in named:
            table = _without_unnamed(column, table, context)
    seen: dict[str, str] = {}
    for header in table.headers:
        if header.casefold() in seen:
            raise RsiError(
                tr(
                    "{table} has two columns of one name: {headers}. Rename or remove one.",
                    table=table.name,
                    headers=listing([seen[header.casefold()], header]),
                )
            )
        seen[header.casefold()] = header
    return table


def without_columns(table: Table, headers: Sequence[str], reason: str, context: Context) -> Table:
    """Drop some columns, and note them for `check`."""
    context.notes.left_out += [LeftOut(table.name, tr("column"), h, reason) for h in headers]
    return table.without(headers)


def _without_unnamed(column: Column, table: Table, context: Context) -> Table:
    if not column.filled.any():
        return table.without([column.header])
    row = int(column.filled.argmax())
    fields = {"place": table.place(row), "text": column.cell(row)}
    if column.header != "column 1":
        raise RsiError(
            tr(
                "{place}: {text!r} is in a column with no header. If it is the end of a number "
                "with a decimal comma, put that number in quotes. Otherwise name the column with "
                "{naming}, or skip it with {skipping}.",
                naming=hint("columns", {"NAME": column.header}),
                skipping=hint("ignore", column.header),
                **fields,
            )
        )
    warn(
        tr(
            "{place}: {text!r} is in a column with no header, which is skipped as row numbers. "
            "To use it, name it, as with {hint}.",
            hint=hint("columns", {"entity": column.header}),
            **fields,
        )
    )
    return without_columns(table, [column.header], tr("no header"), context)


def without_rows(table: Table, groups: Mapping[str, Codes], reason: str, context: Context) -> Table:
    """Drop the rows of each label, and note them for `check`."""
    if not groups:
        return table
    context.notes.left_out += [
        LeftOut(table.name, table.position(rows), label, reason) for label, rows in groups.items()
    ]
    kept = np.ones(len(table), dtype=bool)
    kept[np.concatenate(list(groups.values()))] = False
    return table.take(np.flatnonzero(kept))


def rows_of(column: Column, labels: Sequence[str]) -> dict[str, Codes]:
    """The rows that have each of some labels."""
    names = column.labels.names
    return {
        label: np.flatnonzero(column.labels.where([name == label for name in names]))
        for label in labels
    }


def data_rows(table: Table, keys: Keys, context: Context, amounts: Sequence[str] = ()) -> Table:
    """Only the rows of data. `amounts` are the headers of the columns that a total adds up."""
    if patterns := context.options.skip_rows:
        for header in _label_headers(table, keys):
            column = table.column(header)
            labels = [
                name for name in column.labels.names if name and vocabulary.matches(name, patterns)
            ]
            table = without_rows(table, rows_of(column, labels), tr("skipped"), context)
    written = table
    if context.options.fill_down:
        table = _filled_down(table, keys)
    summaries = Summaries(table, keys, amounts, context)
    odd = _odd_rows(written, keys)
    skipped = summaries.entities()
    for rows in skipped.values():
        odd[rows] = False
    blank = ~np.any([column.filled for column in table.columns], axis=0) if odd.any() else odd
    found: dict[str, list[int]] = {}
    for row in np.flatnonzero(odd & ~blank).tolist():
        if not _is_data(row, written, summaries):
            texts = written.texts(row)
            label = next(filter(names_a_total, texts), written.column(keys["entity"]).cell(row))
            found.setdefault(label or texts[0], []).append(row)
    skipped |= {label: np.array(rows) for label, rows in found.items()}
    if skipped:
        firsts = sorted((rows[0], label) for label, rows in skipped.items())
        shown = [f"{table.position([row])}: {label[:40]}" for row, label in firsts]
        warn(
            tr(
                "{table}: skipped notes, totals or repeated headers ({rows}). If one is an entity, "
                "say so with {hint}.",
                table=table.name,
                rows=listing(shown, 4),
                hint=hint("keep_rows", "NAME"),
            )
        )
        context.notes.left_out += [
            LeftOut(table.name, table.position(rows), label, tr("note, total or header"))
            for label, rows in skipped.items()
        ]
        blank[np.concatenate(list(skipped.values()))] = True
    return table.take(np.flatnonzero(~blank)) if blank.any() else table


def _label_headers(table: Table, keys: Keys) -> list[str]:
    """The keys, and the columns of text that stand before the values."""
    last = max(map(table.headers.index, keys.values()))
    return [
        column.header
        for position, column in enumerate(table.columns)
        if column.header in keys.values()
        or ((position <= last + 1 or is_name(column.header)) and sample(column) is None)
    ]


def _filled_down(table: Table, keys: Keys) -> Table:
    """An empty label repeats the one above, in each row that has something to its right."""
    later, steps = np.zeros(len(table), dtype=bool), np.arange(len(table))
    last = max(map(table.headers.index, keys.values()))
    labels = _label_headers(table, keys)
    unnamed = ~table.column(keys["entity"]).filled
    for position, column in reversed(list(enumerate(table.columns))):
        if column.header in labels:
            gaps = ~column.filled & (later if position <= last else later & unnamed)
            source = np.maximum.accumulate(np.where(column.filled, steps, 0))
            table = table.with_column(column.take(np.where(gaps, source, steps)))
        later = later | column.filled
    return table


def _odd_rows(table: Table, keys: Keys) -> Mask:
    """Rows that may not be data: a key is empty, or is its own header, or says 'total'."""
    odd = np.zeros(len(table), dtype=bool)
    for role, header in keys.items():
        labels = table.column(header).labels
        marked = {"", header} if role != PART else {header}
        if role != "entity":
            marked |= {labels.names[code] for code in labels.search(WORTH_A_LOOK)}
        if not marked.isdisjoint(labels.names):
            odd |= labels.where([name in marked for name in labels.names])
    for row in range(max(len(table) - _ENDING, 0), len(table)):
        texts = table.texts(row)
        odd[row] |= len(texts) == 1 and bool(_NOTE.match(texts[0]))
    return odd


def _is_data(row: int, written: Table, summaries: Summaries) -> bool:
    """Whether an odd row is to be read. `written` is the table before any label was filled in."""
    table, keys, context = summaries.table, summaries.keys, summaries.context
    texts = written.texts(row)
    cells = {role: table.column(header).cell(row) for role, header in keys.items()}
    empty = [keys[role] for role, cell in cells.items() if not cell and role != PART]
    if not empty and any(map(context.is_kept, cells.values())):
        return True
    if all(cell == keys[role] for role, cell in cells.items()):
        return False
    if len(texts) == 1:
        is_filled_in = not empty and len(table.texts(row)) > 1
        return is_filled_in and not (names_a_total(texts[0]) or _NOTE.match(texts[0]))
    if not any(cells.values()) and {text.casefold() for text in texts} <= vocabulary.MISSING:
        return False
    is_heading = {*texts} <= {*cells.values()} and _names_a_section(cells["entity"])
    if summaries.is_total(row, written) or (empty and is_heading):
        return False
    if not empty:
        return True
    raise RsiError(
        tr(
            "{place}: the cell is empty, in a row that holds {cells}. If an empty label repeats "
            "the one above, use {fill}. Otherwise fill it in, or leave the row out with {skip}.",
            place=table.place(row, empty[0]),
            cells=listing(texts, 4),
            fill=hint("fill_down", True),
            skip=hint("skip_rows", "LABEL"),
        )
    )


def _names_a_section(name: str) -> bool:
    return bool(vocabulary.SECTION.search(plain(name)) or vocabulary.COMPASS.fullmatch(plain(name)))


def with_sections(table: Table, keys: Keys, context: Context) -> Table:
    """With a column for the period or the rule, if headings among the rows give them."""
    if len(keys) == 3 or len(table.columns) < 2 or not len(table) or len(table.texts(0)) != 1:
        return table
    rows = np.flatnonzero(np.sum([column.filled for column in table.columns], axis=0) == 1)
    for role, is_label in (("period", is_calendar), ("rule", context.rule_named)):
        labels = {row: label for row in rows.tolist() if is_label(label := table.texts(row)[0])}
        if role not in keys and 0 in labels and role not in table.headers:
            codes = np.searchsorted(list(labels), np.arange(len(table)), side="right") - 1
            table = table.with_column(Column.coded(role, list(labels.values()), codes))
            headings = {
                label: np.array([r for r in labels if labels[r] == label])
                for label in labels.values()
            }
            return without_rows(table, headings, tr("heading"), context)
    return table


def without_headings(table: Table, keys: Keys, context: Context) -> Table:
    """A name with no value on its row is a heading if it looks it, and else a silent entity."""
    entity = table.column(keys["entity"])
    values = [column for column in table.columns if column.header not in keys.values()]
    is_alone = len(keys) == 1
    if not (values and len(table) and (is_alone or _names_a_section(entity.cell(0)))):
        return table
    reports = np.zeros(len(entity.labels.names), dtype=bool)
    has_value = np.any([column.filled & ~column.dashed for column in values], axis=0)
    reports[entity.labels.codes[has_value]] = True
    names = np.array(entity.labels.names, dtype=object)
    empty = [name for name in names[~reports] if not context.is_kept(name)]
    if not empty or not reports.any():
        return table
    entities = names[reports][:1000]
    tests: list[Callable[[str], object]] = [_names_a_section]
    if not reports[0] and names[0].isupper():
        tests.append(str.isupper)
    # Among districts, 'Northern district' is one more.
    telling = [test for test in tests if not any(map(test, entities))]
    headings = [name for name in empty if any(test(name) for test in telling)]
    if silent := [name for name in empty if name not in headings and is_alone]:
        warn(
            tr(
                "{table}: {names} have no value at all, and are read as silent entities. If they "
                "are headings, leave them out with {hint}.",
                table=table.name,
                names=listing(silent, 4),
                hint=hint("skip_rows", silent if len(silent) <= 8 else "NAME"),
            )
        )
    if headings:
        warn(
            tr(
                "{table}: {names} are skipped as headings. If one is an entity that is silent, "
                "say so with {hint}.",
                table=table.name,
                names=listing(headings, 4),
                hint=hint("keep_rows", "NAME"),
            )
        )
    return without_rows(table, rows_of(entity, headings), tr("heading"), context)


def without_other_indicators(
    table: Table, rule: str, signals: Sequence[str], context: Context
) -> Table:
    """Only the rulebook's rules, if the table lists other things beside them.

    It does if its header says 'indicator' or the like, or if some rows cannot be ratios.
    """
    column = table.column(rule)
    labels = list(dict.fromkeys(column.labels.names))
    others = [name for name in labels if not context.rule_named(name) and not context.is_kept(name)]
    if not others or not any(map(context.rule_named, labels)):
        return table
    groups = rows_of(column, others)
    if not vocabulary.lists_indicators(rule) and not any(
        _is_no_ratio([table.column(header).take(rows[:100]) for header in signals])
        for rows in groups.values()
    ):
        if not vocabulary.meaning(rule):
            warn(
                tr(
                    "{place}: {names} are read as rules, though the rulebook does not name them. "
                    "If they are not, leave them out with {hint}.",
                    place=table.place(column=column),
                    names=listing(others, 4),
                    hint=hint("skip_rows", "NAME"),
                )
            )
        return table
    warn(
        tr(
            "{place}: the rows of {names} are left out, since the rulebook does not name them. To "
            "read one, name it there or with {hint}.",
            place=table.place(column=column),
            names=listing(others, 4),
            hint=hint("keep_rows", "NAME"),
        )
    )
    return without_rows(table, groups, tr("not in the rulebook"), context)


def _is_no_ratio(columns: list[Column]) -> bool:
    """Whether cells are mostly text, or too large even for percentages."""
    samples = [sample(column) for column in columns]
    values = [min(cell.readings.values()) for cells in samples for cell in cells or ()]
    return 2 * samples.count(None) > len(samples) or 2 * sum(
        abs(v) > _LARGEST_PERCENTAGE for v in values
    ) > len(values)
