"""How each column's values are written: as numbers, dates or text, and under which conventions."""

import re
from collections.abc import Mapping

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.entries import Entries, Grid
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import DASHES, Column
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import dates
from rsi_seq.io.read.detect.decimals import decimal_mark
from rsi_seq.io.read.detect.percentages import in_percent
from rsi_seq.io.read.layout import Doubt, Notation
from rsi_seq.io.read.parse.numbers import NotNumbers, has_value, is_code, read_numbers, survey
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS, ROLES
from rsi_seq.language import tr

Parts = Mapping[str, list[Entries]]  # the columns of each role and each attribute
Notations = dict[tuple[str, Column], Notation]  # by a name in lower case, and a column that has it


def notations_of(parts: Parts, grid: Grid, context: Context) -> Notations:
    """The notation of every column that is read."""
    found: dict[str, dict[Column, Notation]] = {}
    texts = {}
    has_zero_dashes = _amounts_have_zero_dashes(grid.tables, context)
    for name, entries in parts.items():
        tables = {part.column: part.table for part in entries}
        if name == "signal" and context.options.duplicates == "count":
            found[name] = dict.fromkeys(tables, Notation("text"))
        elif name in ROLES:
            is_amount = name in AMOUNTS
            marks = {c: decimal_mark(c, table, context, is_amount) for c, table in tables.items()}
            dash_is_zero = is_amount and has_zero_dashes
            found[name] = {c: Notation(decimal=marks[c], dash_is_zero=dash_is_zero) for c in tables}
        elif numbers := as_numbers(name, [(t, c) for c, t in tables.items()], context):
            found[name] = numbers
        else:
            texts[name] = [(table, column) for column, table in tables.items()]
    for name, notation in dates.text_notations(texts, context).items():
        found[name] = {column: notation for _, column in texts[name]}
    if "signal" in parts and context.options.duplicates != "count":
        signals = found["signal"]
        entries = [part._replace(notation=signals[part.column]) for part in parts["signal"]]
        rules = in_percent(entries, list(grid.labels["rule"]), context)
        for part, names in zip(entries, rules, strict=True):
            old = signals[part.column]
            signals[part.column] = old._replace(percent=tuple(dict.fromkeys(old.percent + names)))
    return {(name.casefold(), c): n for name, own in found.items() for c, n in own.items()}


def added_attributes(
    parts: Parts, notations: Notations, grid: Grid, context: Context
) -> tuple[str, ...]:
    """Over instalments, the attributes to add up: amounts, and those that differ between rows."""
    added = []
    once = []
    for name, entries in parts.items():
        own = [notations[name.casefold(), part.column] for part in entries]
        if name in ROLES or own[0].kind != "number":
            continue
        values = [
            read_numbers(part.column, part.table, notation, context.missing).values
            for part, notation in zip(entries, own, strict=True)
        ]
        rows = grid.gather(entries, values)
        if rows.repeats().any() and (rows.varies() or is_amount(name)):
            added.append(name)
        elif context.is_used(name):
            once.append(name)
    if added and once:
        context.notes.warn(
            tr(
                "Over the rows of a return, the columns {added} are added up. The columns {once} "
                "are the same on each row, and are counted once.",
                added=listing(added),
                once=listing(once),
            )
        )
    return tuple(added)


def is_amount(name: str) -> bool:
    """Whether a name has a word such as 'paid' or 'due' in it, as 'vat_paid' does."""
    words = re.findall(r"[^\W_]+", name)
    return any((vocabulary.meaning(word) or ("",))[0] in AMOUNTS for word in words)


def dash_option(context: Context) -> bool | None:
    """Whether the user said that a dash is 0. None if nothing was said."""
    if any(dash in context.missing for dash in DASHES):
        return False
    return None if context.options.dash is None else context.options.dash == "zero"


def note_zero_dash(cell: str, context: Context) -> None:
    evidence = tr(
        "{cell} is read as 0, as is every dash among the amounts. If a dash stands for no value, "
        "use {hint}.",
        cell=cell,
        hint=hint("dash", "empty"),
    )
    context.notes.doubt(Doubt(evidence, {"dash": "zero"}, ({"dash": "empty"},)), "dash")
    context.settle("dash", "zero")


def _amounts_have_zero_dashes(tables: list[Labelled], context: Context) -> bool:
    """A dash that is paid of an amount due is 0, as accountants write it."""
    if (said := dash_option(context)) is not None:
        return said
    for labelled in tables:
        table = labelled.table
        due = {(u.period, u.rule): u.header for u in labelled.uses if u.name == "denominator"}
        for use in labelled.uses:
            if use.name != "numerator" or (use.period, use.rule) not in due:
                continue
            paid = table.column(use.header)
            if paid.dashed.any():
                rows = paid.dashed & has_value(table.column(due[use.period, use.rule]))
                if rows.any():
                    note_zero_dash(table.about(int(rows.argmax()), paid), context)
                    return True
    return False


def as_numbers(name: str, sources: list[dates.Source], context: Context) -> dict[Column, Notation]:
    """The notation of each of an attribute's columns. Empty if the attribute is text."""
    tables = {column: table for table, column in sources}
    if any(map(is_code, tables)) or dates.are_compact_dates(name, sources[0][1], context):
        return {}
    try:
        marked = max(survey(c, table, context.missing).marked for c, table in tables.items())
        # '<10' and '12a' are more often classes than numbers, unless a formula needs them to be.
        if marked and not (context.is_used(name) and marked <= 0.5):
            return {}
        found = {
            column: Notation(decimal=decimal_mark(column, table, context, is_amount(name)))
            for column, table in tables.items()
        }
        read = {c: read_numbers(c, table, found[c], context.missing) for c, table in tables.items()}
    except NotNumbers as fault:
        if fault.share >= 0.5:
            context.notes.why_text[name] = str(fault)
            context.notes.warn(tr("{fault} Until then the column is kept as text.", fault=fault))
        return {}
    answers = {text for c in tables if read[c].answer.any() for text in c.written.names}
    letters = {text.casefold() for text in answers} - {""}
    # 'N' alone, or with 'S', is as likely to be the north.
    is_letter = len(letters) == 1 and len(max(letters)) == 1
    if is_letter or "s" in letters or answers & context.literals:
        return {}
    if _has_zero_dashes(name, sources, context):
        return {column: own._replace(dash_is_zero=True) for column, own in found.items()}
    return found


def _has_zero_dashes(name: str, sources: list[dates.Source], context: Context) -> bool:
    """Among attributes, a dash is 0 in an amount that a formula uses."""
    if not context.is_used(name) or dash_option(context) is False:
        return False
    dashed = next(((table, column) for table, column in sources if column.dashed.any()), None)
    words = vocabulary.plain(name).replace("_", " ")
    is_amount = vocabulary.PAID.search(words) or vocabulary.DUE.search(words)
    if dashed is not None and is_amount and dash_option(context) is None:
        table, column = dashed
        note_zero_dash(table.about(int(column.dashed.argmax()), column), context)
        return True
    return bool(dash_option(context))
