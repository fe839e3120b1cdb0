"""The panel's periods, entities and rules, gathered from every table."""

import math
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
from rsi_seq.io.read.settings import Context, check_limit, hint
from rsi_seq.language import tr, translatable
from rsi_seq.rules.calendar import Period

_ROUNDED = r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]{2}$"
_WRONG_COLUMN = translatable("Check the column, or name the right one with {hint}.")


class Axis(NamedTuple):
    """A dimension's labels, and the position of each spelling that each table has for them."""

    labels: NDArray[np.object_]
    positions: list[Codes]  # for each table, in the order of its `spellings`


def period_axis(layouts: list[Layout], periods: dict[str, Period]) -> Axis:
    spelt = [[periods[label] for label in layout.spellings("period")] for layout in layouts]
    order = {period: n for n, period in enumerate(sorted({p for each in spelt for p in each}))}
    positions = [np.array([order[period] for period in each]) for each in spelt]
    return Axis(np.array([str(period) for period in order], dtype=object), positions)


def entity_axis(layouts: list[Layout], context: Context) -> Axis:
    axis = _in_order([layout.spellings("entity") for layout in layouts])
    names = pa.array(axis.labels, pa.string())
    if rounded := names.filter(pc.match_substring_regex(names, _ROUNDED))[:1].to_pylist():
        raise RsiError(
            tr(
                "{place}: {name!r} is an identifier that was rounded as a number. Format the "
                "column as text and export it again.",
                place=place_of(layouts, "entity", rounded[0]),
                name=rounded[0],
            )
        )
    return (
        axis
        if context.options.merge_ids is False
        else _without_respellings(axis, names, layouts, context)
    )


def rule_axis(layouts: list[Layout], context: Context) -> Axis:
    spelt = [layout.spellings("rule") for layout in layouts]
    advice = tr(_WRONG_COLUMN, hint=hint("columns", {"rule": "HEADER"}))
    count = len({label.casefold() for labels in spelt for label in labels})
    check_limit(count, settings.MAX_RULES, tr("rules"), layouts[0].table.name, advice)
    first: dict[str, str] = {}
    axis = _in_order(
        [
            [context.rule_named(n) or first.setdefault(n.casefold(), n) for n in labels]
            for labels in spelt
        ]
    )
    alike = {vocabulary.key(name): name for name in axis.labels[::-1]}
    for name in first.values():
        if (other := alike[vocabulary.key(name)]) != name:
            warn(
                tr(
                    "{place}: {name!r} and {other!r} differ only by accents or punctuation. They "
                    "stay two rules: if they are one, spell it one way.",
                    place=place_of(layouts, "rule", name),
                    name=name,
                    other=other,
                )
            )
    return axis


def check_size(layouts: list[Layout], shape: tuple[int, ...], context: Context) -> None:
    """Refuse a panel too large, or too empty for its size, before any of it is allocated."""
    periods, entities, rules = shape
    rules = max(rules, len(context.rules.rules), 1)
    attributes = {use.name for layout in layouts for use in layout.uses} - {*vocabulary.ROLES}
    given = sum(len(layout.table) * (len(layout.measures) or rules) for layout in layouts)
    cells = math.prod((periods, entities, rules))
    column = layouts[0].keys["entity"]
    about = tr(
        "{place}: the panel of {entities:,} entities such as {first!r}, {periods:,} periods and "
        "{rules:,} rules",
        place=layouts[0].table.place(column=column),
        entities=entities,
        first=column.cell(0),
        periods=periods,
        rules=rules,
    )
    advice = tr(_WRONG_COLUMN, hint=hint("columns", {"entity": "HEADER"}))
    if cells > settings.SPARSE_FROM:
        rows = sum(len(layout.table) for layout in layouts if "period" in layout.keys)
        if periods > 1 and entities == rows:
            raise RsiError(
                tr(
                    "{panel} is nearly empty, since no entity has two rows. {advice}",
                    panel=about,
                    advice=advice,
                )
            )
        check_limit(
            cells // given, settings.MOST_CELLS_A_VALUE, tr("cells for each value"), about, advice
        )
    values = cells + periods * entities * len(attributes)
    advice += " " + tr("A panel that is truly so large can be opened from Zarr with open_panel.")
    check_limit(values, settings.MAX_VALUES, tr("values"), about, advice)


def place_of(layouts: list[Layout], dim: str, label: str) -> str:
    """Where a label of a dimension first stands."""
    layout = next(layout for layout in layouts if label in layout.spellings(dim))
    column = layout.keys.get(dim)
    if column is not None and label in column.labels.names:
        return layout.table.place(column.labels.first_row(column.labels.names.index(label)), column)
    return layout.table.place(
        column=next(u.header for u in layout.uses if getattr(u, dim) == label)
    )


def _in_order(spelt: list[list[str]]) -> Axis:
    codes, labels = pd.factorize(np.array([n for names in spelt for n in names], dtype=object))
    return Axis(labels, np.split(codes, np.cumsum([len(names) for names in spelt])[:-1]))


def _without_respellings(
    axis: Axis, names: pa.Array, layouts: list[Layout], context: Context
) -> Axis:
    """Join identifiers that a spreadsheet respelt, such as 00417 and 417, or warn of them.

    A spreadsheet respells a whole column, so one pair is not enough. Nor are two identifiers that
    a table has in one period.
    """
    bare = pc.utf8_ltrim(names, "0'")
    bare = pc.if_else(pc.ends_with(bare, ".0"), pc.utf8_slice_codeunits(bare, 0, -2), bare)
    groups = pc.utf8_lower(bare).dictionary_encode().indices.to_numpy()
    pairs = len(groups) - groups.max() - 1
    if not pairs:
        return axis
    twin = int(pd.Index(groups).duplicated().argmax())
    one, other = axis.labels[(groups == groups[twin]).argmax()], axis.labels[twin]
    fields = {
        "place": place_of(layouts, "entity", other),
        "other": other,
        "one": one,
        "pairs": pairs,
    }
    only_zeros = pc.count_distinct(bare).as_py() == groups.max() + 1
    if not context.options.merge_ids:
        if not (pairs > 1 and only_zeros) or _meet(axis, groups, layouts):
            warn(
                tr(
                    "{place}: {other!r} and {one!r} differ only by case or zeros. They stay two "
                    "entities ({pairs:,} such pairs). If each pair is one entity, use {hint}.",
                    hint=hint("merge_ids", True),
                    **fields,
                )
            )
            return axis
        warn(
            tr(
                "{place}: {other!r} and {one!r} differ only by zeros and never share a period, so "
                "they are read as one entity ({pairs:,} such pairs). If they are two, use {hint}.",
                hint=hint("merge_ids", False),
                **fields,
            )
        )
    # A spreadsheet drops leading zeros and adds ".0", so the true spelling has those and not this.
    damage = [(name.endswith(".0") or name.startswith("'"), -len(name)) for name in axis.labels]
    labels = np.empty(groups.max() + 1, dtype=object)
    for code in sorted(range(len(groups)), key=lambda code: (damage[code], code), reverse=True):
        labels[groups[code]] = axis.labels[code]
    return Axis(labels, [groups[positions] for positions in axis.positions])


def _meet(axis: Axis, groups: Codes, layouts: list[Layout]) -> bool:
    """Whether two entities of one group have rows in the same period of the same table."""
    for layout, positions in zip(layouts, axis.positions, strict=True):
        entity = positions[layout.keys["entity"].labels.codes]
        period = layout.keys["period"].labels.codes if "period" in layout.keys else 0
        rows = pd.DataFrame({"period": period, "entity": entity, "group": groups[entity]})
        if rows.drop_duplicates().duplicated(["period", "group"]).any():
            return True
    return False
