"""What finished audits found, read from a table and matched to a result."""

import os
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import languages, tr, trc, trn, using_language
from rsi_seq.panel.contract import READING
from rsi_seq.tracking import results

OutcomeSource: TypeAlias = pd.DataFrame | str | os.PathLike[str]

# The headers that each column may have besides its own name, the surest first.
_HEADERS = {
    "entity": [],
    "period": [],
    "outcome": [
        *("outcomes", "audit outcome", "résultat", "résultat du contrôle", "result"),
        *("audit result", "finding", "constat", "amount recovered", "recovered"),
        *("montant recouvré", "montant redressé", "redressement"),
    ],
    "inclusion_probability": ["probabilité d'inclusion"],
    "amount_found": [],
    "held_out": [],
}


class Outcomes(NamedTuple):
    """The arrays run over audits."""

    entity: np.ndarray  # its position in the result
    period: np.ndarray  # the position of the last period known when it was chosen
    value: Floats  # 0 or 1, or an amount
    weight: Floats  # the inverse of the inclusion probability
    weighted: bool  # whether those were given

    @classmethod
    def joined(cls, parts: "list[Outcomes]") -> "Outcomes":
        """Outcomes that have no inclusion probability, one part after another."""
        none = np.empty(0, int)
        entity = np.concatenate([none, *(part.entity for part in parts)])
        period = np.concatenate([none, *(part.period for part in parts)])
        value = np.concatenate([none, *(part.value for part in parts)], dtype=float)
        return cls(entity, period, value, np.ones(len(value)), weighted=False)

    def among(self, rows: np.ndarray) -> "Outcomes":
        """Some of the audits, by a mask or by their positions."""
        entity, period, value, weight, weighted = self
        return Outcomes(entity[rows], period[rows], value[rows], weight[rows], weighted)

    @property
    def finding(self) -> Bools:
        return self.value > 0

    @property
    def are_amounts(self) -> bool:
        return not np.isin(self.value, (0, 1)).all()

    def all_alike(self) -> str:
        """A sentence if the outcomes are all of one class, and otherwise an empty one."""
        if not self.finding.any():
            return tr("None of the outcomes is a finding. Add audits that found something.")
        if self.finding.all():
            return tr(
                "Every outcome is a finding. Add audits that found nothing, or write 0 for "
                "amounts too small to count."
            )
        return ""

    def by_period(self, result: xr.Dataset) -> list[tuple[xr.Dataset, np.ndarray]]:
        """For each period, the result as it was known then, and which audits were chosen then."""
        return [
            (result.isel(period=slice(t + 1)), np.flatnonzero(self.period == t))
            for t in np.unique(self.period)
        ]


def outcomes_of(source: OutcomeSource, result: xr.Dataset) -> Outcomes:
    """Read outcomes, and leave out with a warning those that cannot be judged."""
    table = _read(source, result)
    table["period"] = table["period"].replace("", result["period"].values[-1])
    if "held_out" in table:
        held = table["held_out"] > 0
        table = _without(table, held & (table["outcome"].notna() | held.all()), _held_out)
        table = table[~(table["held_out"] > 0)].copy()
    table = _without(table, table["outcome"].isna(), _blank)
    table["j"] = result.get_index("entity").get_indexer(table["entity"])
    table = _without(table, table["j"] < 0, _unknown)
    table["t"] = result.get_index("period").get_indexer(table["period"])
    table = _without(table, table["t"] < 0, _other_period)
    table = _without(table, ~_due(result, table), _not_due)
    for column in table.columns.intersection(["outcome", "inclusion_probability"]):
        _check_agreement(table, column)
    table = _without(table, table.duplicated(["j", "t"]), _repeated)
    if negative := int((table["outcome"] < 0).sum()):
        warn(
            trn(
                "{n:,} outcome is below 0, and counts as no finding.",
                "{n:,} outcomes are below 0, and count as no finding.",
                negative,
            )
        )
    if (table["period"] != result.attrs.get("last_period")).any():
        check_unsmoothed(result)
    table = table.sort_values(["t", "entity"])  # so that the order of the rows never matters
    values = table["outcome"].clip(lower=0).to_numpy()
    return Outcomes(table["j"].to_numpy(), table["t"].to_numpy(), values, *_weights(table))


def sheet_headers() -> dict[str, str]:
    """The headers of a list to hand out, by role, in the current language.

    In English they are the columns of `audit` itself, so a program finds them on either sheet.
    """
    return {
        "entity": trc("sheet", "entity"),
        "outcome": trc("sheet", "outcome"),
        "amount_found": trc("sheet", "amount found"),
        "remarks": trc("sheet", "remarks"),
        "period": trc("sheet", "period"),
        "inclusion_probability": trc("sheet", "inclusion_probability"),
    }


def check_unsmoothed(result: xr.Dataset) -> None:
    """A smoothed result's past periods know what came after them."""
    if "smoothed" in result.attrs:
        raise RsiError(
            tr(
                "A past list must be judged on what was known then, but this result is smoothed "
                "with later signals. Pass the result of track or update."
            )
        )


def _read(source: OutcomeSource, result: xr.Dataset) -> pd.DataFrame:
    from rsi_seq.io.read.flat import read_columns  # slow to import, and most lists do without

    try:
        table = read_columns(
            source,
            _spellings(),
            numbers=("outcome", "amount_found", "inclusion_probability", "held_out"),
            needed=("outcome", "amount_found"),
            entities=result.get_index("entity"),
            description=result.encoding.get(READING, {}),
            frequency=results.periods_of(result)[-1].per_year,
        )
    except RsiError as error:
        raise RsiError(
            tr(
                "Cannot read the outcomes. {problem} Outcomes take no reading options, so correct "
                "the table itself. An outcome is yes or no, 1 or 0, or an amount.",
                problem=error,
            )
        ) from None
    if "amount_found" in table:
        table["outcome"] = _with_amounts(table)
    for column in ("entity", "outcome"):
        if column not in table:
            raise RsiError(
                tr(
                    "The outcomes have no column {name!r}. They need the columns 'entity' and "
                    "'outcome', and may have 'period' and 'inclusion_probability'.",
                    name=column,
                )
            )
    if table.empty:
        raise RsiError(tr("The table of outcomes has no rows."))
    return table.assign(period=table.get("period", "")).fillna({"period": ""})


def _spellings() -> dict[str, list[str]]:
    """`_HEADERS`, with those of a list that was handed out in any language."""
    spellings = {role: list(headers) for role, headers in _HEADERS.items()}
    for language in languages():
        with using_language(language):
            for role, own in spellings.items():
                own.append(sheet_headers().get(role, role))
    return spellings


def _with_amounts(table: pd.DataFrame) -> pd.Series:
    """The outcomes of a sheet that has a column for yes or no, and another for the amount."""
    amount = table["amount_found"]
    said = table.get("outcome", amount)
    for row in table[(said <= 0) & (amount > 0)].itertuples():
        raise RsiError(
            tr(
                "{place}: the outcome is no, but {amount:,.12g} was found. Correct one of them.",
                place=row.place,
                amount=row.amount_found,
            )
        )
    unpriced = (said == 1) & ~(amount > 0)
    if not unpriced.any() or not (amount > 0).any():
        return said.where(unpriced, amount.fillna(said))
    warn(
        trn(
            "{n:,} finding has no amount ({place}), so every outcome counts as yes or no.",
            "{n:,} findings have no amount (first: {place}), so every outcome counts as yes or no.",
            int(unpriced.sum()),
            place=table.loc[unpriced, "place"].iloc[0],
        )
    )
    return np.sign(said.fillna(amount))


def _without(
    table: pd.DataFrame, faulty: "pd.Series[bool] | Bools", why: Callable[..., str]
) -> pd.DataFrame:
    """The other rows. `why` words the fault, from the count and the first row that has it."""
    if not faulty.any():
        return table
    first = table[faulty].iloc[0]
    problem = why(int(faulty.sum()), **first[["place", "entity", "period"]])
    if faulty.all():
        raise RsiError(tr("{problem} That leaves no outcome to use.", problem=problem))
    warn(problem)
    return table[~faulty].copy()


def _blank(count: int, **first: str) -> str:
    return trn(
        "{n:,} case has no outcome yet, and is left out ({place}).",
        "{n:,} cases have no outcome yet, and are left out (first: {place}).",
        count,
        **first,
    )


def _held_out(count: int, **first: str) -> str:
    return trn(
        "{n:,} case was held out, so it is not taken for audited ({place}: {entity!r}). If it was "
        "audited all the same, write no under held_out in a copy of the list.",
        "{n:,} cases were held out, so they are not taken for audited (first: {place}: "
        "{entity!r}). If some were audited all the same, write no under held_out in a copy of the "
        "list.",
        count,
        **first,
    )


def _unknown(count: int, **first: str) -> str:
    return trn(
        "{n:,} outcome is for an unknown entity, and is left out ({place}: {entity!r}). Write "
        "identifiers as the returns do.",
        "{n:,} outcomes are for unknown entities, and are left out (first: {place}: {entity!r}). "
        "Write identifiers as the returns do.",
        count,
        **first,
    )


def _other_period(count: int, **first: str) -> str:
    return trn(
        "{n:,} outcome is for a period outside those in use, and is left out ({place}: {period}). "
        "Give the last period known when the case was chosen.",
        "{n:,} outcomes are for periods outside those in use, and are left out (first: {place}: "
        "{period}). Give the last period known when the case was chosen.",
        count,
        **first,
    )


def _not_due(count: int, **first: str) -> str:
    return trn(
        "{n:,} outcome is for an entity with no rule due in its period, and is left out ({place}: "
        "{entity!r} in {period}).",
        "{n:,} outcomes are for entities with no rule due in their period, and are left out "
        "(first: {place}: {entity!r} in {period}).",
        count,
        **first,
    )


def _repeated(count: int, **first: str) -> str:
    return trn(
        "{n:,} outcome is repeated, and counts once ({place}: {entity!r}).",
        "{n:,} outcomes are repeated, and count once (first: {place}: {entity!r}).",
        count,
        **first,
    )


def _due(result: xr.Dataset, table: pd.DataFrame) -> Bools:
    """For each row, whether any rule applied to its entity in its period."""
    entities, places = np.unique(table["j"], return_inverse=True)
    due = result.variables["applies"].isel(entity=entities).any("rule")
    return due.transpose("period", "entity").values[table["t"].to_numpy(), places]


def _check_agreement(table: pd.DataFrame, column: str) -> None:
    """Rows for one entity and period must agree, or their order would decide."""
    distinct = table.drop_duplicates(["j", "t", column])
    clashing = distinct[distinct.duplicated(["j", "t"], keep=False)]
    if len(clashing):
        one, other = clashing.sort_values(["j", "t"], kind="stable").iloc[:2].to_dict("records")
        raise RsiError(
            tr(
                "The outcomes for {entity!r} in {period} contradict each other under {column!r}: "
                "{one:,.12g} ({place}) and {other:,.12g} ({other_place}). Keep one row, or give "
                "each audit its own period.",
                entity=one["entity"],
                period=one["period"],
                column=column,
                one=one[column],
                place=one["place"],
                other=other[column],
                other_place=other["place"],
            )
        )


def _weights(table: pd.DataFrame) -> tuple[Floats, bool]:
    """By row, and whether any inclusion probability was given."""
    chances = table.get("inclusion_probability")
    if chances is None or chances.isna().all():
        return np.ones(len(table)), False
    for row in table[(chances <= 0) | (chances > 1)].itertuples():
        raise RsiError(
            tr(
                "{place}: the inclusion probability is {value:g}. Give a number above 0 and at "
                "most 1.",
                place=row.place,
                value=row.inclusion_probability,
            )
        )
    if blank := int(chances.isna().sum()):
        warn(
            trn(
                "{n:,} outcome has no inclusion probability, so it stands for itself alone.",
                "{n:,} outcomes have no inclusion probability, so each stands for itself alone.",
                blank,
            )
        )
    return 1 / chances.fillna(1).to_numpy(), True
