"""Whatever `threshold` is given, as columns by period and entity."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.threshold.comparisons import quoted
from rsi_seq.analysis.threshold.formulas import NO_PERIOD, no_column
from rsi_seq.errors import RsiError, listing, suggestion, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.kept import context_of
from rsi_seq.io.read.named_columns import read_named
from rsi_seq.io.read.reader import read_panel, read_returns
from rsi_seq.io.read.records.office import Beside
from rsi_seq.io.read.settings import hint
from rsi_seq.io.rulebook_file import read_rulebook
from rsi_seq.language import tr
from rsi_seq.panel.columns import variable_of
from rsi_seq.panel.contract import standard_panel
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.grammar import PERIOD_DATES, parse
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking import results

At = float | str | Mapping[str, float]
ROW_MARK = "has a row"  # as `present`, which may be the name of a column of the table
_PANELS_ONLY = ("register", "payments", "join", "as_of", "duplicates", "visits", "merge_ids")
_CARRIER = "(threshold)"  # a rule that only tells the reader which columns formulas will use


class Arguments(NamedTuple):
    """What the user said. None leaves it to the rule."""

    variable: str | None = None
    at: At | None = None
    acts: str | None = None
    counts: str | None = None
    liable: str | None = None
    amount: str | None = None

    @property
    def texts(self) -> list[str]:
        """The columns and the formulas among them."""
        given = (self.variable, self.at, self.acts, self.counts, self.amount)
        return [text for text in given if isinstance(text, str)]


class Opened(NamedTuple):
    panel: xr.Dataset
    book: Rulebook
    has_entities: bool = True  # otherwise `entity` only numbers the rows of each period
    result: xr.Dataset | None = None


def is_result(source: object) -> bool:
    return isinstance(source, xr.Dataset) and "rulebook" in source.attrs and "psi_mean" in source


def open_source(
    source: Any, rule: str | None, rules: Any, given: Arguments, reading: Mapping[str, Any]
) -> Opened:
    """Open a result, a panel or a table. `rule` picks the rows of a table that has several."""
    if is_result(source):
        if rules is not None or reading:
            raise RsiError(
                tr(
                    "A result has its rulebook and is already read. Leave out {names}.",
                    names=listing([*reading, *(["rules"] if rules is not None else [])]),
                )
            )
        results.check_result(source)
        return Opened(results.inputs_of(source), results.rulebook_of(source), result=source)
    if rules is not None:
        return Opened(read_panel(source, rules, **reading), read_rulebook(rules))
    is_panel = isinstance(source, xr.Dataset) and {"period", "entity"} <= source.coords.keys()
    if is_panel and not reading:
        return Opened(standard_panel(source), Rulebook())

    if given.variable is None or given.at is None:
        advice = tr("To take them from a rule, give its rulebook with rules= (--rules).")
        raise RsiError(f"{no_threshold(None)} {advice}")
    headers = (reading.get("columns") or {}).values()
    if any(map(reading.get, _PANELS_ONLY)) or any("{" in header for header in headers):
        return _as_panel(source, given, reading)
    return _as_rows(source, rule, given, reading)


def _as_rows(source: Any, rule: str | None, given: Arguments, reading: Mapping[str, Any]) -> Opened:
    names = sorted({name for text in given.texts for name in (text, *columns_in(text))})
    context = context_of(Beside.split(reading)[1], _carrier(given.texts))
    rows, headers = read_named(source, names, context, given.variable if given.counts else None)
    formulas = [text for text in given.texts if text not in rows]
    if lacking := [name for text in formulas for name in columns_in(text) if name not in rows]:
        # Headers such as 'turnover 2024' may hold the periods.
        alike = [h for h in headers if vocabulary.key(lacking[0]) in vocabulary.key(h)]
        if alike[1:] and "period" not in rows and "entity" in rows:
            return _as_panel(source, given, reading)
        raise no_column(lacking[0], headers)
    if rows.empty:
        raise RsiError(tr("The table has no rows."))
    return Opened(_by_period(_of_rule(rows, rule)), Rulebook(), "entity" in rows)


def no_threshold(rule: str | None) -> RsiError:
    advice = tr(
        'Give variable and at, as in variable="turnover", at=100e6 '
        "(--variable turnover --at 100e6)."
    )
    if rule is None:
        return RsiError(tr("No threshold is known.") + " " + advice)
    fault = tr(
        "Rule {rule!r} has no threshold in its applies, in any period when it is due.", rule=rule
    )
    return RsiError(f"{fault} {advice}")


def columns_in(text: str) -> list[str]:
    """Those that a formula names. Text that is no formula is a column's name."""
    try:
        named = [name for name, _ in parse(text).columns()]
    except RsiError:
        if any(sign in text for sign in "<>=`"):
            raise
        return [text]
    return [name for name in named if name.lower() not in (*PERIOD_DATES, "entity")]


def _carrier(texts: Collection[str]) -> Rulebook:
    formulas = [quoted(text) if columns_in(text) == [text] else text for text in texts]
    signal = " or ".join(f"missing({formula})" for formula in formulas)
    return read_rulebook({"rules": {_CARRIER: {"signal": signal, "link": "identity"}}})


def _as_panel(source: Any, given: Arguments, reading: Mapping[str, Any]) -> Opened:
    panel = standard_panel(read_returns(source, _carrier(given.texts), **reading))
    return Opened(panel.drop_sel(rule=_CARRIER, errors="ignore"), Rulebook())


def _of_rule(rows: pd.DataFrame, rule: str | None) -> pd.DataFrame:
    """The rows of one rule, unless every rule's say the same of an entity."""
    if "rule" not in rows:
        if rule is not None:
            raise RsiError(
                tr(
                    "The table has no column of rules, and there is no rulebook to find {rule!r} "
                    "in. Give it with rules= (--rules), or leave out the rule.",
                    rule=rule,
                )
            )
        return rows
    names = rows["rule"].unique().tolist()
    others = rows.drop(columns="rule")
    if rule is None and "entity" in rows:
        distinct = others.drop_duplicates()
        if not distinct.duplicated([key for key in ("period", "entity") if key in rows]).any():
            return distinct
    return others[rows["rule"] == chosen_rule(names, rule)]


def chosen_rule(names: list[str], rule: str | None) -> str:
    """The rule whose cells are read, where a column has a value under each."""
    if rule is None and names[1:]:
        warn(
            tr(
                "The values differ by rule, and those of {first!r} are used. For another of "
                "{names}, give rule= (--rule).",
                first=names[0],
                names=listing(names),
            )
        )
    if rule is not None and rule not in names:
        raise RsiError(
            tr("There is no rule {rule!r}. {hint}", rule=rule, hint=suggestion(rule, names))
        )
    return names[0] if rule is None else rule


def _by_period(rows: pd.DataFrame) -> xr.Dataset:
    labels = [NO_PERIOD]
    period = np.zeros(len(rows), np.intp)
    if "period" in rows:
        labels = _periods(rows["period"])
        period = pd.Index(labels).get_indexer(rows["period"])
    if "entity" in rows:
        entity, entities = pd.factorize(rows["entity"])
        _check_once_each(rows, period * len(entities) + entity)
    else:
        entity = pd.Series(period).groupby(period).cumcount().to_numpy()
        entities = np.arange(entity.max() + 1)
    shape = (len(labels), len(entities))
    present = np.zeros(shape, bool)
    present[period, entity] = True
    variables = {ROW_MARK: xr.Variable(("period", "entity"), present)}
    for name, column in rows.drop(columns=["period", "entity"], errors="ignore").items():
        is_number = column.dtype.kind == "f"
        cells = np.full(shape, np.nan) if is_number else np.full(shape, "", object)
        cells[period, entity] = column.to_numpy()
        variables[name] = variable_of(("period", "entity"), cells)
    coords = {"period": np.array(labels, object), "entity": np.asarray(entities, object)}
    return xr.Dataset(variables, coords)


def _periods(column: pd.Series) -> list[str]:
    if column.isna().any():
        raise RsiError(tr("Some of the tables have a period, and some have none. Give each one."))
    periods = sorted(map(Period.parse, column.unique()), key=lambda period: period.start)
    if len({period.per_year for period in periods}) > 1:
        raise RsiError(
            tr(
                "The periods are of several lengths: {periods}. Give rows of one length.",
                periods=listing({period.per_year: period for period in periods}.values()),
            )
        )
    return list(map(str, periods))


def _check_once_each(rows: pd.DataFrame, cells: np.ndarray) -> None:
    if (again := pd.Index(cells).duplicated()).any():
        raise RsiError(
            tr(
                "Entity {entity!r} has several rows in one period. Name the column of periods "
                "with {period}, or combine the rows with {duplicates}. If each row is an entity of "
                "its own, leave out the column of entities with {ignore}.",
                entity=str(rows["entity"].iloc[again.argmax()]),
                period=hint("columns", {"period": "HEADER"}),
                duplicates=hint("duplicates", "sum"),
                ignore=hint("ignore", "HEADER"),
            )
        )
