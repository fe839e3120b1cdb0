"""The panel's periods, entities and rules, gathered from every table."""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from rsi_seq.errors import RsiError, warn
from rsi_seq.io.read import settings, vocabulary
from rsi_seq.io.read.columnar import Codes
from rsi_seq.io.read.layout.forms import Layout
from rsi_seq.io.read.layout.headers import Expectations
from rsi_seq.io.read.layout.roles import MEASURES
from rsi_seq.io.read.parse.periods import Calendar
from rsi_seq.io.read.settings import hint

_ROUNDED = r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]{2}$"
_WRONG_COLUMN = "Check the column, or name the right one with {}."


class Axis(NamedTuple):
    """A dimension's labels, and the position of each spelling that each table has for them."""

    labels: NDArray[np.object_]
    positions: list[Codes]  # for each table, in the order of `spellings`


def spellings(layout: Layout, dim: str) -> list[str]:
    """The labels in a table's column for a dimension, then those in its headers."""
    column = layout.keys[dim].labels.names if dim in layout.keys else []
    headers = [label for use in layout.uses if (label := getattr(use, dim, None))]
    return column + headers if headers else column


def period_axis(layouts: list[Layout], expected: Expectations) -> Axis:
    spelt = [spellings(layout, "period") for layout in layouts]
    keys = [layout.keys["period"] for layout in layouts if "period" in layout.keys]
    stated = next(filter(None, (vocabulary.per_year(column.header) for column in keys)), None)
    calendar = Calendar(lambda label: _place(layouts, "period", label), expected.options, stated)
    periods = calendar.read(list(dict.fromkeys(label for labels in spelt for label in labels)))
    order = {period: n for n, period in enumerate(sorted(set(periods.values())))}
    positions = [np.array([order[periods[label]] for label in labels]) for labels in spelt]
    return Axis(np.array([str(period) for period in order], dtype=object), positions)


def entity_axis(layouts: list[Layout]) -> Axis:
    axis = _in_order([spellings(layout, "entity") for layout in layouts])
    names = pa.array(axis.labels, pa.string())
    if rounded := names.filter(pc.match_substring_regex(names, _ROUNDED))[:1].to_pylist():
        raise RsiError(
            f"{_place(layouts, 'entity', rounded[0])}: {rounded[0]!r} is an identifier that was "
            "rounded as a number. Format the column as text and export it again."
        )
    _warn_of_lookalikes(names, layouts)
    return axis


def rule_axis(layouts: list[Layout], expected: Expectations) -> Axis:
    spelt = [spellings(layout, "rule") for layout in layouts]
    mend = _WRONG_COLUMN.format(hint("columns", {"rule": "HEADER"}))
    count = len({label.casefold() for labels in spelt for label in labels})
    settings.check_limit(count, settings.MAX_RULES, "rules", layouts[0].table.name, mend)
    first: dict[str, str] = {}
    axis = _in_order(
        [
            [expected.rule_named(n) or first.setdefault(n.casefold(), n) for n in labels]
            for labels in spelt
        ]
    )
    alike = {vocabulary.key(name): name for name in axis.labels[::-1]}
    for name in first.values():
        if (other := alike[vocabulary.key(name)]) != name:
            warn(
                f"{_place(layouts, 'rule', name)}: {name!r} and {other!r} differ only by accents "
                "or punctuation. They stay two rules: if they are one, spell it one way."
            )
    return axis


def check_size(layouts: list[Layout], shape: tuple[int, ...], expected: Expectations) -> None:
    """Refuse a panel too large, or too empty for its size, before any of it is allocated."""
    periods, entities, rules = shape
    rules = max(rules, len(expected.rules.rules), 1)
    attributes = {use.name for layout in layouts for use in layout.uses} - {*vocabulary.ROLES}
    given = sum(
        len(layout.table) * (sum(use.name in MEASURES for use in layout.uses) or rules)
        for layout in layouts
    )
    cells = math.prod((periods, entities, rules))
    column = layouts[0].keys["entity"]
    about = (
        f"{layouts[0].table.name}, column {column.header!r}: {entities:,} entities such as "
        f"{column.cell(0)!r} over {periods:,} periods and {rules:,} rules make a panel that"
    )
    mend = _WRONG_COLUMN.format(hint("columns", {"entity": "HEADER"}))
    if cells > settings.SPARSE_FROM:
        rows = sum(len(layout.table) for layout in layouts if "period" in layout.keys)
        if periods > 1 and entities == rows:
            raise RsiError(f"{about} is nearly empty, since no entity has two rows. {mend}")
        each = cells // given
        settings.check_limit(each, settings.MOST_CELLS_A_VALUE, "cells for each value", about, mend)
    values = cells + periods * entities * len(attributes)
    mend += " A panel that is truly so large can be opened from Zarr with open_panel."
    settings.check_limit(values, settings.MAX_VALUES, "values", about, mend)


def _in_order(spelt: list[list[str]]) -> Axis:
    codes, labels = pd.factorize(np.array([n for names in spelt for n in names], dtype=object))
    return Axis(labels, np.split(codes, np.cumsum([len(names) for names in spelt])[:-1]))


def _warn_of_lookalikes(names: pa.Array, layouts: list[Layout]) -> None:
    """Identifiers are never merged, but a spreadsheet that drops zeros splits one in two."""
    bare = pc.utf8_ltrim(pc.utf8_lower(names), "0'")
    bare = pc.if_else(pc.ends_with(bare, ".0"), pc.utf8_slice_codeunits(bare, 0, -2), bare)
    codes = bare.dictionary_encode().indices.to_numpy()
    if codes.max() + 1 < len(codes):
        twin = int(pd.Index(codes).duplicated().argmax())
        one, other = names[int((codes == codes[twin]).argmax())].as_py(), names[twin].as_py()
        warn(
            f"{_place(layouts, 'entity', other)}: {other!r} and {one!r} differ only by case or "
            f"zeros. They stay two entities ({len(codes) - codes.max() - 1:,} such pairs)."
        )
    totals = names.filter(pc.match_substring(bare, "tota")).to_pylist()
    if total := next((name for name in totals if re.fullmatch(vocabulary.TOTAL, name)), None):
        warn(
            f"{_place(layouts, 'entity', total)}: {total!r} is read as an entity. "
            "If it is a sum of the others, remove its rows."
        )


def _place(layouts: list[Layout], dim: str, label: str) -> str:
    layout = next(layout for layout in layouts if label in spellings(layout, dim))
    column = layout.keys.get(dim)
    if column is not None and label in column.labels.names:
        return layout.table.place(column.labels.first_row(column.labels.names.index(label)), column)
    header = next(use.header for use in layout.uses if getattr(use, dim) == label)
    return f"{layout.table.name}, column {header!r}"
