"""One calendar for every table, on which a slower rule falls in the last of the faster periods."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rsi_seq.errors import RsiError, listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled, place_of
from rsi_seq.io.read.columnar import Mask
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.periods import Calendar, Dated, frequency_name
from rsi_seq.io.read.layout import LeftOut, Use
from rsi_seq.io.read.parse.numbers import has_value
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr
from rsi_seq.rules.calendar import Period


class Timetable(NamedTuple):
    tables: list[Labelled]  # each of one frequency
    periods: dict[str, Period]  # of each label, at the panel's frequency
    due_months: dict[str, tuple[int, ...]]  # of each slower rule, by its name in lower case


def timetable(tables: list[Labelled], context: Context) -> Timetable:
    """Settle every period label, and which rules are slower than the panel."""
    headers = [labelled.keys["period"].called for labelled in tables if "period" in labelled.keys]
    stated = next(filter(None, map(vocabulary.per_year, headers)), None)
    calendar = Calendar(partial(place_of, tables, "period"), context, stated)
    dated = calendar.read(
        list(dict.fromkeys(n for each in tables for n in each.spellings("period")))
    )
    counts = {each.period.per_year for each in dated.values()}
    fastest = calendar.given or max(counts)
    if counts == {fastest}:
        return Timetable(tables, {label: each.period for label, each in dated.items()}, {})
    for label, each in dated.items():
        if each.period.per_year > fastest:
            raise RsiError(calendar.clash(label, each.period.per_year, fastest))
    parts = [part for labelled in tables for part in _by_frequency(labelled, dated, context)]
    due_months: dict[str, tuple[int, ...]] = {}
    own: dict[str, str] = {}  # a label of each rule, at its fastest
    for part in sorted(parts, key=lambda part: -_first(part, dated)[1].period.per_year):
        label, first = _first(part, dated)
        count = first.period.per_year
        if count < fastest and first.offset is None:
            raise RsiError(calendar.needs_start(label))
        for name in _rules(part, context):
            faster = own.setdefault(name.casefold(), label)
            if dated[faster].period.per_year != count:
                raise _mixed(calendar, label, faster, dated)
            if count < fastest:
                due_months[name.casefold()] = _due_months(
                    name, label, first, fastest in counts, calendar, context
                )
    periods = {
        label: each.period if each.period.per_year == fastest else each.last(fastest)
        for label, each in dated.items()
    }
    return Timetable(parts, periods, due_months)


def _first(labelled: Labelled, dated: dict[str, Dated]) -> tuple[str, Dated]:
    label = next(
        (use.period for use in labelled.measures if use.period), labelled.spellings("period")[0]
    )
    return label, dated[label]


def _rules(labelled: Labelled, context: Context) -> set[str]:
    """Those that a table speaks of. Raw returns speak of none in particular."""
    labels = (
        labelled.keys["rule"].labels.names
        if "rule" in labelled.keys
        else [use.rule or "" for use in labelled.measures]
    )
    if not labels and any(rule.due_months for rule in context.rules.rules.values()):
        return set()
    return {context.rule_named(label) or label for label in labels or [""]}


def _due_months(
    name: str, label: str, dated: Dated, has_faster: bool, calendar: Calendar, context: Context
) -> tuple[int, ...]:
    """The months in which a slower rule's periods end, which must be those that it has."""
    count = dated.period.per_year
    known = context.rules.rule(name).due_months
    months = tuple(
        sorted(((dated.offset or 0) + n * 12 // count - 1) % 12 + 1 for n in range(1, count + 1))
    )
    if len(known) != count and (known or not has_faster):
        raise RsiError(calendar.clash(label, count, len(known) or calendar.given or count))
    if known and months != tuple(sorted(known)):
        raise RsiError(
            tr(
                "{cell} does not end in a month in which the rule {name!r} is due. If its year "
                "starts after that month, use {hint}.",
                cell=calendar.about(label),
                name=name,
                hint=hint("year_starts", min(known) % 12 + 1),
            )
        )
    return months


def _mixed(calendar: Calendar, slower: str, faster: str, dated: dict[str, Dated]) -> RsiError:
    return RsiError(
        tr(
            "{cell} is {found}, and {other} is {expected}. Give each rule one frequency, and a "
            "slower rule that comes from formulas its due_months. If the first is a total, leave "
            "its rows out with {hint}.",
            cell=calendar.about(slower),
            found=frequency_name(dated[slower].period.per_year),
            other=calendar.about(faster),
            expected=frequency_name(dated[faster].period.per_year),
            hint=hint("skip_rows", slower),
        )
    )


def _by_frequency(
    labelled: Labelled, dated: dict[str, Dated], context: Context
) -> Iterator[Labelled]:
    """A table in parts of one frequency, each with only the rules that have values in it."""
    counts = {label: dated[label].period.per_year for label in labelled.spellings("period")}
    if len({*counts.values()}) == 1:
        yield labelled
        return
    faster: set[str] = set()
    for count in sorted({*counts.values()}, reverse=True):
        part = replace(
            labelled, uses=[u for u in labelled.uses if not u.period or counts[u.period] == count]
        )
        if column := labelled.keys.get("period"):
            part = part.where(column.header, {label for label in counts if counts[label] == count})
        if not labelled.measures:  # raw returns have a column for each rule's inputs
            part = replace(part, uses=[use for use in part.uses if _has_value(part, use).any()])
        if not labelled.measures or (column and "rule" in labelled.keys):
            yield part
            continue
        # A wide table has a cell for every rule at every frequency, and only some are meant.
        given = _rules_with_values(part)
        if count == max(counts.values()):  # where a rule with no value at all is kept, as silent
            given |= {*labelled.spellings("rule")} - _rules_with_values(labelled)
        if not column and (totals := given & faster):
            _note_totals(part, context)
            given -= totals
        faster |= given
        if rule := part.keys.get("rule"):
            part = part.where(rule.header, given)
        if given:
            yield replace(
                part, uses=[use for use in part.uses if not use.rule or use.rule in given]
            )


def _has_value(labelled: Labelled, use: Use) -> Mask:
    return has_value(labelled.table.column(use.header))


def _rules_with_values(labelled: Labelled) -> set[str]:
    if rule := labelled.keys.get("rule"):
        codes = {
            code
            for use in labelled.measures
            for code in np.unique(rule.labels.codes[_has_value(labelled, use)])
        }
        return {rule.labels.names[code] for code in codes}
    return {use.rule for use in labelled.measures if use.rule and _has_value(labelled, use).any()}


def _note_totals(labelled: Labelled, context: Context) -> None:
    name = labelled.table.name
    headers = [use.header for use in labelled.measures]
    context.notes.left_out += [
        LeftOut(name, tr("column"), header, tr("total")) for header in headers
    ]
    context.notes.warn(
        tr(
            "{table}: the columns {headers} are left out as totals, for each rule that has "
            "shorter periods.",
            table=name,
            headers=listing(headers),
        )
    )
