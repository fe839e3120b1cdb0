"""Settle which spellings are one rule, and which are one entity."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.errors import RsiError
from rsi_seq.io.read import settings, vocabulary
from rsi_seq.io.read.apply.axes import WRONG_COLUMN, Axis, named_axis
from rsi_seq.io.read.apply.labelled import Labelled, place_of
from rsi_seq.io.read.columnar import Codes
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.layout import Doubt
from rsi_seq.io.read.settings import check_limit, hint
from rsi_seq.language import tr
from rsi_seq.panel.identifiers import FOOTNOTE_MARK
from rsi_seq.rules.calendar import Period

_ROUNDED = r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]{2}$"
_HAS_WORD = r"(^|[^\pL\d])\pL{3,}($|[^\pL\d])"  # as a name has and a code has not
_MERGED = {"merge_ids": True}
_APART = {"merge_ids": False}


def rule_names(tables: list[Labelled], context: Context) -> dict[str, str]:
    """The rule of each spelling: the rulebook's, or else the first that differs only by case."""
    spellings = dict.fromkeys(label for each in tables for label in each.spellings("rule"))
    advice = tr(WRONG_COLUMN, hint=hint("columns", {"rule": "HEADER"}))
    count = len({label.casefold() for label in spellings})
    check_limit(count, settings.MAX_RULES, tr("rules"), tables[0].table.name, advice)
    first: dict[str, str] = {}
    names = {n: context.rule_named(n) or first.setdefault(n.casefold(), n) for n in spellings}
    alike = {vocabulary.key(name): name for name in reversed(names.values())}
    for name in first.values():
        if (other := alike[vocabulary.key(name)]) != name:
            context.notes.warn(
                tr(
                    "{place}: {name!r} and {other!r} differ only by accents or punctuation. They "
                    "stay two rules: if they are one, spell it one way.",
                    place=place_of(tables, "rule", name),
                    name=name,
                    other=other,
                )
            )
    return names


def respelt_entities(
    tables: list[Labelled], periods: Mapping[str, Period], context: Context
) -> dict[str, str]:
    """Each spelling of an entity that has a better one, with that."""
    check_not_rounded(tables)
    if context.options.merge_ids is False:
        return {}
    axis = named_axis(tables, "entity", {})
    names = _respelt_names(axis, tables, periods, context)
    codes = _respelt_codes(named_axis(tables, "entity", names) if names else axis, tables, context)
    return {old: codes.get(new, new) for old, new in names.items()} | codes


def check_not_rounded(tables: list[Labelled]) -> None:
    names = pa.array([name for each in tables for name in each.spellings("entity")], pa.string())
    for name in names.filter(pc.match_substring_regex(names, _ROUNDED))[:1].to_pylist():
        raise RsiError(
            tr(
                "{place}: {name!r} is an identifier that was rounded as a number. Format the "
                "column as text and export it again.",
                place=place_of(tables, "entity", name),
                name=name,
            )
        )


def _respelt_names(
    axis: Axis, tables: list[Labelled], periods: Mapping[str, Period], context: Context
) -> dict[str, str]:
    """Join names that differ only by case, accents, apostrophes or a footnote mark.

    Two that a table has in one period are two entities. The earliest spelling with no mark stays.
    """
    labels = pa.array(axis.labels, pa.string())
    is_name = pc.match_substring_regex(labels, _HAS_WORD).to_numpy(zero_copy_only=False)
    folded = pc.replace_substring_regex(labels.filter(is_name), FOOTNOTE_MARK, "")
    folded = pc.utf8_lower(pc.utf8_normalize(folded, "NFKD"))
    folded = pc.replace_substring_regex(folded, r"[\p{Mn}\p{Pd}\s'’‘`´ʼ]", "")
    groups = np.arange(len(labels))
    groups[is_name] = len(labels) + folded.dictionary_encode().indices.to_numpy()
    has_twin = pd.Index(groups).duplicated(keep=False)
    if not has_twin.any():
        return {}
    rows = _rows(axis, tables, has_twin, periods).assign(group=lambda r: groups[r["entity"]])
    meeting = rows.loc[rows.duplicated(["table", "period", "group"]), "group"]
    rows["name"] = axis.labels[rows["entity"]]
    rows["marked"] = [bool(re.search(FOOTNOTE_MARK, name)) for name in rows["name"]]
    rows = rows.sort_values(["marked", "period", "name"]).drop_duplicates("name")
    rows["kept"] = rows.groupby("group")["name"].transform("first")
    rows = rows[rows["name"] != rows["kept"]]
    meets = rows["group"].isin(meeting)
    for row in rows[meets & ~rows["marked"]].itertuples():
        if row.name.lower() != row.kept.lower():  # which `_respelt_codes` warns of
            message = tr(
                "{place}: {other!r} and {one!r} are spelt nearly alike, but share a period. They "
                "stay two entities: if they are one, spell it one way.",
                place=place_of(tables, "entity", row.name),
                other=row.name,
                one=row.kept,
            )
            context.notes.warn(message)
            break
    joined = dict(zip(rows.loc[~meets, "name"], rows.loc[~meets, "kept"], strict=True))
    if joined and not context.options.merge_ids:
        other, one = next(iter(joined.items()))
        evidence = tr(
            "{place}: {other!r} and {one!r} differ only by case, accents, apostrophes or a mark, "
            "and never share a period, so they are read as one entity ({pairs:,} such pairs). If "
            "they are two, use {hint}.",
            place=place_of(tables, "entity", other),
            other=other,
            one=one,
            pairs=len(joined),
            hint=hint("merge_ids", False),
        )
        context.notes.doubt(Doubt(evidence, {}, (_APART,)))
    return joined


def _respelt_codes(axis: Axis, tables: list[Labelled], context: Context) -> dict[str, str]:
    """Join identifiers that a spreadsheet respelt, such as 00417 and 417, or warn of them.

    A spreadsheet respells a whole column, so one pair is not enough. Nor are two identifiers that
    a table has in one period.
    """
    bare = pc.utf8_ltrim(pa.array(axis.labels, pa.string()), "0'")
    bare = pc.if_else(pc.ends_with(bare, ".0"), pc.utf8_slice_codeunits(bare, 0, -2), bare)
    groups = pc.utf8_lower(bare).dictionary_encode().indices.to_numpy()
    pairs = len(groups) - groups.max() - 1
    if not pairs:
        return {}
    twin = int(pd.Index(groups).duplicated().argmax())
    other = axis.labels[twin]
    one = axis.labels[(groups == groups[twin]).argmax()]
    place = place_of(tables, "entity", other)
    fields = {"place": place, "other": other, "one": one, "pairs": pairs}
    only_zeros = pc.count_distinct(bare).as_py() == groups.max() + 1
    if not context.options.merge_ids:
        if not (pairs > 1 and only_zeros) or _meet(axis, groups, tables):
            evidence = tr(
                "{place}: {other!r} and {one!r} differ only by case or zeros. They stay two "
                "entities ({pairs:,} such pairs). If each pair is one entity, use {hint}.",
                hint=hint("merge_ids", True),
                **fields,
            )
            context.notes.doubt(Doubt(evidence, _APART, (_MERGED,)))
            return {}
        evidence = tr(
            "{place}: {other!r} and {one!r} differ only by zeros and never share a period, so "
            "they are read as one entity ({pairs:,} such pairs). If they are two, use {hint}.",
            hint=hint("merge_ids", False),
            **fields,
        )
        context.notes.doubt(Doubt(evidence, _MERGED, (_APART,)))
    # A spreadsheet drops leading zeros and adds ".0", so the true spelling has those and not this.
    damage = [(name.endswith(".0") or name.startswith("'"), -len(name)) for name in axis.labels]
    best: dict[int, str] = {}
    for code in sorted(range(len(groups)), key=damage.__getitem__):
        best.setdefault(groups[code], axis.labels[code])
    return {name: best[g] for name, g in zip(axis.labels, groups, strict=True) if name != best[g]}


def _meet(axis: Axis, groups: Codes, tables: list[Labelled]) -> bool:
    """Whether two entities of one group have rows in the same period of the same table."""
    rows = _rows(axis, tables, pd.Index(groups).duplicated(keep=False), None)
    return bool(rows.assign(entity=groups[rows["entity"]]).duplicated().any())


def _rows(
    axis: Axis, tables: list[Labelled], chosen: Codes, periods: Mapping[str, Period] | None
) -> pd.DataFrame:
    """Each table and period in which some entities have a row.

    With `periods`, a period is its place in the calendar. A row of a wide table has its first.
    """
    frames = []
    for number, (labelled, positions) in enumerate(zip(tables, axis.positions, strict=True)):
        entity = positions[labelled.keys["entity"].labels.codes]
        labels = labelled.spellings("period")
        order = np.array([periods[n].index for n in labels] if periods else range(len(labels)))
        column = labelled.keys.get("period")
        period = order[column.labels.codes] if column else np.full(len(entity), order.min())
        rows = chosen[entity]
        frames.append(
            pd.DataFrame({"table": number, "period": period[rows], "entity": entity[rows]})
        )
    return pd.concat(frames).drop_duplicates(ignore_index=True)
