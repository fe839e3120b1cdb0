"""The panel's periods, entities and rules, gathered from every table."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rsi_seq.errors import RsiError
from rsi_seq.io.read import settings, vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Codes
from rsi_seq.io.read.settings import check_limit, hint
from rsi_seq.language import tr, translatable
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rulebook

WRONG_COLUMN = translatable("Check the column, or name the right one with {hint}.")


class Axis(NamedTuple):
    """A dimension's labels, and the position of each spelling that each table has for them."""

    labels: NDArray[np.object_]
    positions: list[Codes]  # for each table, in the order of its `spellings`


def period_axis(tables: list[Labelled], periods: Mapping[str, str]) -> Axis:
    """In the order of the calendar."""
    spelt = [[periods[label] for label in each.spellings("period")] for each in tables]
    labels = sorted({label for each in spelt for label in each}, key=Period.parse)
    order = {label: position for position, label in enumerate(labels)}
    positions: list[Codes] = [np.array([order[n] for n in each], np.int64) for each in spelt]
    return Axis(np.array(labels, dtype=object), positions)


def named_axis(tables: list[Labelled], dim: str, names: Mapping[str, str]) -> Axis:
    """Entities or rules, as they first appear. A spelling that `names` lacks is its own name."""
    spelt = [each.spellings(dim) for each in tables]
    if names:
        spelt = [[names.get(label, label) for label in each] for each in spelt]
    codes, labels = pd.factorize(np.array([n for each in spelt for n in each], dtype=object))
    return Axis(labels, np.split(codes, np.cumsum([len(each) for each in spelt])[:-1]))


def check_size(tables: list[Labelled], shape: tuple[int, ...], book: Rulebook) -> None:
    """Refuse a panel too large, or too empty for its size, before any of it is allocated."""
    periods, entities, rules = shape
    rules = max(rules, len(book.rules), 1)
    attributes = {use.name for each in tables for use in each.uses} - {*vocabulary.ROLES}
    given = sum(len(each.table) * (len(each.measures) or rules) for each in tables)
    cells = math.prod((periods, entities, rules))
    column = tables[0].keys["entity"]
    about = tr(
        "{place}: the panel of {entities:,} entities such as {first!r}, {periods:,} periods and "
        "{rules:,} rules",
        place=tables[0].table.place(column=column),
        entities=entities,
        first=column.cell(0),
        periods=periods,
        rules=rules,
    )
    advice = tr(WRONG_COLUMN, hint=hint("columns", {"entity": "HEADER"}))
    if cells > settings.SPARSE_FROM:
        rows = sum(len(each.table) for each in tables if "period" in each.keys)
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
