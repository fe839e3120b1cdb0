"""Extra columns as attributes of entities, over as few dimensions as lose nothing."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.errors import listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.assemble.entries import Entries, Grid, Placed, same
from rsi_seq.io.read.parse.numbers import NotNumbers, is_code
from rsi_seq.io.read.parse.spellings import Day, parse
from rsi_seq.io.read.settings import Context, hint, hints
from rsi_seq.language import tr
from rsi_seq.panel.contract import CELL

Days = dict[str, Day]  # what each text of a column of dates may mean
_COMPACT = re.compile(r"\b(19|20)\d\d[01]\d[0-3]\d\b")
_DATE = re.compile(r"\b\d{4}\b|^\d{8}$|^\d\d?([-/. ])(\d\d?|[^\W\d]+\.?)\1\d\d$")


def attributes(columns: dict[str, list[Entries]], grid: Grid) -> dict[str, xr.Variable]:
    """A variable for each name, from the columns that hold it."""
    variables, texts, added = {}, {}, []
    for name, parts in columns.items():
        if (numbers := _numbers(name, parts, grid)) is None:
            texts[name] = _days(name, parts, grid.context)
            continue
        rows = grid.gather(parts, numbers) if grid.adds else None
        if rows and rows.repeats().any() and (rows.varies() or _is_amount(name)):
            added.append(name)
        placed = grid.place(
            parts, numbers, "sum" if name in added else "last" if grid.adds else None
        )
        # An amount belongs to its rule even where each entity has only one.
        by_rule = parts[0].rule is not None
        shared = _without_last(placed, grid.shape) if by_rule and name != "amount_due" else None
        dims = CELL if by_rule and shared is None else CELL[:2]
        variables[name] = xr.Variable(
            dims, (shared or placed).dense(grid.shape[: len(dims)], np.nan)
        )
    _say_what_was_added(added, list(variables), grid)
    # One table writes all its dates in one order.
    orders = [o for o in (True, False) if grid.context.options.dayfirst in (o, None)]
    orders = [
        o for o in orders if all(d.under(o) for days in texts.values() for d in days.values())
    ] or orders
    variables |= {
        name: _text(columns[name], _iso(name, days, orders, columns[name][0], grid.context), grid)
        for name, days in texts.items()
    }
    for name, variable in variables.items():
        variable.attrs["long_name"] = name
    return {name: variables[name] for name in columns}


def _is_amount(name: str) -> bool:
    """Whether a name has a word such as 'paid' or 'due' in it, as 'vat_paid' does."""
    words = re.findall(r"[^\W_]+", name)
    return any((vocabulary.meaning(word) or ("",))[0] in vocabulary.AMOUNTS for word in words)


def _say_what_was_added(added: list[str], numeric: list[str], grid: Grid) -> None:
    """Of the columns that formulas use, one that never differs may be an amount or may not."""
    once = [name for name in numeric if name not in added and grid.context.is_used(name)]
    if added and once:
        warn(
            tr(
                "Over the rows of a return, the columns {added} are added up. The columns {once} "
                "are the same on each row, and are counted once.",
                added=listing(added),
                once=listing(once),
            )
        )


def _numbers(name: str, parts: list[Entries], grid: Grid) -> list[NDArray[np.float64]] | None:
    """Each part's numbers, or None if the attribute is text."""
    context, columns = grid.context, {part.column: part for part in parts}
    try:
        if any(map(is_code, columns)) or _are_compact_dates(name, parts, context):
            return None
        found = grid.numbers(parts)
    except NotNumbers as fault:
        if fault.share >= 0.5:
            context.notes.why_text[name] = str(fault)
            warn(tr("{fault} Until then the column is kept as text.", fault=fault))
        return None
    # '<10' and '12a' are more often classes than numbers, unless a formula needs them to be.
    marked = max(numbers.marked for numbers in found.values())
    if marked and not (context.is_used(name) and marked <= 0.5):
        return None
    answers = {
        text for c, numbers in found.items() if numbers.answer.any() for text in c.written.names
    }
    letters = {text.casefold() for text in answers} - {""}
    # 'N' alone, or with 'S', is as likely to be the north.
    if (
        (len(letters) == 1 and len(max(letters)) == 1)
        or "s" in letters
        or answers & context.literals
    ):
        return None
    for column, numbers in found.items():
        for remark in numbers.remarks.values():
            warn(remark)
        if (
            numbers.percent.any()
            and (bare := (np.abs(numbers.values) > 0) & ~numbers.percent).any()
        ):
            warn(
                tr(
                    "{cell} has no percent sign, and is read as it stands.",
                    cell=columns[column].about(bare),
                )
            )
    return [found[part.column].values for part in parts]


def _are_compact_dates(name: str, parts: list[Entries], context: Context) -> bool:
    """Whether a formula's column holds dates like 20240331, and none compares with one."""
    if not context.is_used(name) or _COMPACT.search(context.rules.to_json()):
        return False
    column = parts[0].column
    first = column.cell(int(column.filled.argmax()))
    return bool(_COMPACT.fullmatch(first)) and all(
        _COMPACT.fullmatch(text) and parse(text) for text in filter(None, column.labels.names)
    )


def _days(name: str, parts: list[Entries], context: Context) -> Days:
    """Empty unless every cell is a date. Times and short years are left, unless a formula asks."""
    days: Days = {}
    is_used = context.is_used(name)
    for part in parts:
        for code, text in enumerate(part.column.labels.names):
            if (
                not text
                or text in context.options.missing
                or (is_used and text.casefold() in vocabulary.MISSING)
            ):
                continue
            is_plain = re.search(r"\b\d{4}\b", text) and ":" not in text
            day = parse(text) if is_plain or (is_used and _DATE.search(text)) else None
            if isinstance(day, Day):
                days[text] = day
                continue
            if days:
                context.notes.why_text[name] = tr(
                    "{cell} is not a date. Correct it or, if it stands for none, say so with "
                    "{hint}.",
                    cell=part.about(part.column.labels.codes == code),
                    hint=hint("missing", text),
                )
            return {}
    return days


def _iso(
    name: str, days: Days, orders: list[bool], part: Entries, context: Context
) -> dict[str, str]:
    """Dates in the one form in which formulas can compare them, if their order is clear."""
    readings = [{text: day.under(order) for text, day in days.items()} for order in orders]
    whole = [reading for reading in readings if all(reading.values())]
    if whole and whole[0] == whole[-1]:
        return {text: str(day) for text, day in whole[0].items()}
    context.notes.why_text[name] = message = tr(
        "{place}: dates such as {text!r} are kept as written. Give their order with {hints}.",
        place=part.table.place(column=part.column),
        text=next(iter(days)),
        hints=hints("dayfirst", (True, False)),
    )
    warn(message)
    return {}


def _text(parts: list[Entries], dates: dict[str, str], grid: Grid) -> xr.Variable:
    """Works on codes, in which 0 is the empty text. `dates` respells every cell, if it has any."""
    labels, missing = [part.column.labels for part in parts], grid.context.options.missing
    names = ["", *(n for each in labels for n in each.names)]
    if dates or missing:
        names = [dates.get(n, "") if dates else "" if n in missing else n for n in names]
    codes, texts = pd.factorize(np.array(names, dtype=object))
    starts = np.cumsum([1, *(len(each.names) for each in labels)])
    values = [
        codes.astype(np.int32)[start + each.codes]
        for start, each in zip(starts, labels, strict=False)
    ]
    if grid.adds:  # the last that is not empty, such as the date of the final payment
        at, kept = grid.place(parts, [np.where(each > 0, each, np.nan) for each in values], "last")
        placed = Placed(at, np.nan_to_num(kept).astype(np.int32))
    else:
        placed = grid.place(parts, values)

    def variable(dims: tuple[str, ...], cells: Placed, shape: tuple[int, ...]) -> xr.Variable:
        # Without fastpath, xarray looks through the text for dates.
        return xr.Variable(dims, texts[cells.dense(shape, 0)], fastpath=True)

    if parts[0].rule is not None:
        shared = _without_last(placed, grid.shape, blank=0)
        if shared is None:
            return variable(CELL, placed, grid.shape)
        placed = shared
    periods, entities, _ = grid.shape
    by_entity = Placed(placed.at % entities * periods + placed.at // entities, placed.values)
    if lasting := _without_last(by_entity, (entities, periods)):
        return variable(("entity",), lasting, (entities,))
    return variable(CELL[:2], placed, (periods, entities))


def _without_last(placed: Placed, shape: tuple[int, ...], blank: Any = None) -> Placed | None:
    """Drop the last dimension, if values agree along it. One that is `blank` agrees with any."""
    at = placed.at // shape[-1]
    given = slice(None) if blank is None else placed.values != blank
    merged = Placed(at[given], placed.values[given]).dense(shape[:-1], 0).reshape(-1)[at]
    return Placed(at, merged) if same(merged, placed.values)[given].all() else None
