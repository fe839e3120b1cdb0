"""Read a table of who was acted on and when, and match it to a result's entities and periods."""

import os
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import languages, tr, trc, trn, using_language
from rsi_seq.panel.columns import VISITED
from rsi_seq.panel.contract import READING
from rsi_seq.panel.identifiers import bare
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking import results

ActionSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

# The headers that each column may have besides its own name, the surest first.
_HEADERS = {
    "entity": [],
    "start": ["début", "start date", "date de début", "start period", "période de début"],
    "when": [
        *("period", "période", "date", "action date", "date de l'action", "sent", "sent on"),
        *("date sent", "letter date", "date d'envoi", "envoyé le", "envoyée le", "visit date"),
        *("date du courrier", "date de la lettre", "date de relance", "date de visite"),
        *("audit date", "date du contrôle", "date de notification", "date d'effet"),
    ],
    "action": [
        *("action type", "type d'action", "treatment", "traitement", "intervention", "mesure"),
        *("letter type", "type de lettre", "type de courrier", "type de contrôle"),
        *("treated", "traité", "traitée", "arm", "treatment group"),
    ],
    "held_out": ["témoin", "groupe témoin", "control group"],
    "chosen_by": [],
}
# What the column `action` may say of an entity that was left alone: by lot, or for any reason.
_CONTROL = {"control", "control group", "held out", "témoin", "groupe témoin"}
_NO_ACTION = {"0", "none", "no action", "no letter", "aucun", "aucune", "aucune action"}


def read_actions(source: ActionSource, result: xr.Dataset, dayfirst: bool | None) -> pd.DataFrame:
    """A row for each action on a known entity.

    `position` is the entity's and `start` the period's, which is -1 if it was left blank, and the
    number of periods if it is still to come. `lot` names the list that a row came from, and
    `in_lot` says whether it took part in the draw for `held_out`. `action` is optional.
    """
    try:
        table = _columns(source, result)
        table = _without_inaction(table.assign(held_out=_held_out(table)))
        table["start"] = _starts(table, result, dayfirst)
    except RsiError as error:
        raise RsiError(tr("Cannot read the actions. {problem}", problem=error)) from None
    ways = table.get("chosen_by", pd.Series("", table.index))
    table["in_lot"] = ~ways.isin(_in_every_language("column chosen_by", "inspector"))
    table["position"] = _positions(table, result.get_index("entity"))
    return table[table["position"] >= 0]


def _in_every_language(context: str, word: str) -> list[str]:
    words = []
    for language in languages():
        with using_language(language):
            words.append(trc(context, word))
    return words


def _columns(source: ActionSource, result: xr.Dataset) -> pd.DataFrame:
    """The table's own cells, with `when` for the start as it is written, and `lot`."""
    from rsi_seq.io.read.flat import read_columns  # slow to import

    headers = {role: list(spellings) for role, spellings in _HEADERS.items()}
    for role in "start", "held_out", "chosen_by":
        headers[role] += _in_every_language("heading", role.replace("_", " "))

    def read(headers: dict[str, list[str]]) -> pd.DataFrame:
        return read_columns(
            source,
            headers,
            numbers=("held_out",),
            needed=("held_out", "chosen_by"),
            entities=result.get_index("entity"),
            description=result.encoding.get(READING, {}),
            frequency=results.periods_of(result)[-1].per_year,
        )

    table = read(headers)
    if "when" not in table and "start" not in table:
        # The period has another header, such as 'Trimestre', or is in two columns.
        table = read(headers | {"period": []}).rename(columns={"period": "when"})
    for name, found in ("entity", "entity" in table), ("period", {"when", "start"} & {*table}):
        if not found:
            raise RsiError(
                tr(
                    "There is no column {name!r}. Actions need the columns 'entity' and 'period', "
                    "which is the first period that could be affected, or a date.",
                    name=name,
                )
            )
    if table.empty:
        raise RsiError(tr("The table has no rows."))
    table["lot"] = table.get("when", "") if {"start", "chosen_by"} & {*table} else ""
    # The period of an audit list is the last that was known when it was drawn up.
    table["is_list"] = "chosen_by" in table and "start" not in table
    if "start" in table:
        table["when"] = table["start"]
    return table.fillna({name: "" for name in ("when", "lot", "action") if name in table})


def _starts(table: pd.DataFrame, result: xr.Dataset, dayfirst: bool | None) -> np.ndarray:
    """Each row's first period that could be affected, as a position in the result."""
    from rsi_seq.io.read.detect.periods import Calendar
    from rsi_seq.io.read.kept import context_of
    from rsi_seq.io.read.parse.spellings import Day, parse
    from rsi_seq.rules.rulebook import Rulebook

    periods = results.periods_of(result)
    per_year = periods[-1].per_year
    places = table.drop_duplicates("when").set_index("when")["place"].drop("", errors="ignore")
    if places.empty:
        raise RsiError(tr("No row has a period or a date."))
    reading = result.encoding.get(READING, {})
    kept = {name: reading[name] for name in ("dayfirst", "year_starts") if name in reading}
    flags = {"frequency": per_year, "visits": True, "dayfirst": dayfirst}  # days share periods
    context = context_of(flags, Rulebook(), description=kept)
    dated = Calendar(places.__getitem__, context, None).read(places.index.tolist())
    context.notes.issue_warnings()

    indexes = [period.index for period in periods]
    is_list = bool(table["is_list"].any())
    starts = {"": -1}
    moved = []
    days = []
    for label, (period, _) in dated.items():
        first = _first_from(period, per_year)
        is_day = isinstance(parse(label), Day)
        if is_day:
            days.append(label)
        if VISITED in result if is_day else is_list:
            first += 1
        starts[label] = int(np.searchsorted(indexes, first.index))
        is_within = indexes[0] < first.index <= indexes[-1]
        if is_within and (period.per_year != per_year or first.index not in indexes):
            moved.append(label)
    if moved:
        warn(
            tr(
                "{place}: {text!r} is not a period of the result, so the next one is taken: "
                "{period}.",
                place=places[moved[0]],
                text=moved[0],
                period=str(periods[starts[moved[0]]]),
            )
        )
    if days and VISITED in result:
        warn(
            tr(
                "A visit cannot change what it found itself, so each date counts from the period "
                "after its own. To decide otherwise, give periods in place of dates."
            )
        )
    if is_list and len(days) < len(dated):
        warn(
            tr(
                "The actions are an audit list, so each counts from the period after the list's. "
                "To decide otherwise, add a column 'start'."
            )
        )
    return table["when"].map(starts).to_numpy()


def _first_from(period: Period, per_year: int) -> Period:
    """The first period of a frequency that does not begin before this one."""
    holding = period.to(per_year)
    return holding + 1 if holding.start < period.start else holding


def _held_out(table: pd.DataFrame) -> "pd.Series[bool]":
    said = table.get("held_out", pd.Series(0.0, table.index)).fillna(0)
    for row in table[~said.isin((0, 1))].itertuples():
        raise RsiError(
            tr(
                "{place}: held_out is {value:g}. Write yes for an entity that was drawn by lot "
                "to be left alone, and no for the others.",
                place=row.place,
                value=row.held_out,
            )
        )
    return said == 1


def _without_inaction(table: pd.DataFrame) -> pd.DataFrame:
    """A table may list everyone, and say under `action` who was left alone."""
    from rsi_seq.io.read.vocabulary import ANSWERS

    if "action" not in table:
        return table
    words = table["action"].str.casefold()
    is_control = words.isin(_CONTROL)
    is_none = (words.isin(_NO_ACTION) | (words.map(ANSWERS) == 0)) & ~table["held_out"]
    if is_control.any():
        warn(
            tr(
                "The entities whose action is {word!r} are taken to have been held out by lot. If "
                "they were not, remove their rows.",
                word=table.loc[is_control, "action"].iloc[0],
            )
        )
    if is_none.any():
        word = table.loc[is_none, "action"].iloc[0]
        warn(tr("The entities whose action is {word!r} are taken as untreated.", word=word))
    table = table.assign(held_out=table["held_out"] | is_control)
    kinds = words[~is_none & ~table["held_out"]]
    names_no_kind = (kinds.isin(["", "1"]) | (kinds.map(ANSWERS) == 1)).all()
    # 'Relance' and 'RELANCE' are one action, under its commonest spelling.
    spellings = table["action"].value_counts().sort_index().sort_values(kind="stable").index
    usual = {spelling.casefold(): spelling for spelling in spellings}
    table["action"] = table["action"].map(
        {spelling: usual[spelling.casefold()] for spelling in spellings}
    )
    return table[~is_none].drop(columns=["action"] if names_no_kind else [])


def _positions(table: pd.DataFrame, entities: pd.Index) -> np.ndarray:
    """Each row's entity, or -1. An identifier that a spreadsheet has respelt is recognised."""
    written = table["entity"].to_numpy()
    positions = entities.get_indexer(written)
    if (strangers := np.flatnonzero(positions < 0)).size:
        forms = pd.Series(np.arange(len(entities)), entities.map(bare))
        forms = forms[~forms.index.duplicated(keep=False)]
        positions[strangers] = forms.reindex([*map(bare, written[strangers])], fill_value=-1)
    if (respelt := strangers[positions[strangers] >= 0]).size:
        warn(
            trn(
                "{n:,} identifier of the actions is spelt otherwise in the result: {new!r} is read "
                "as {old!r}.",
                "{n:,} identifiers of the actions are spelt otherwise in the result. For example, "
                "{new!r} is read as {old!r}.",
                len({*written[respelt]}),
                new=written[respelt[0]],
                old=entities[positions[respelt[0]]],
            )
        )
    if len(unknown := table[positions < 0].drop_duplicates("entity")):
        problem = trn(
            "{n:,} entity of the actions is not in the result, and is left out: {names} ({place}). "
            "Write identifiers as the returns do.",
            "{n:,} entities of the actions are not in the result, and are left out: {names} "
            "(first: {place}). Write identifiers as the returns do.",
            len(unknown),
            names=listing(unknown["entity"]),
            place=unknown["place"].iloc[0],
        )
        if (positions < 0).all():
            raise RsiError(tr("{problem} That leaves no action to measure.", problem=problem))
        warn(problem)
    return positions
