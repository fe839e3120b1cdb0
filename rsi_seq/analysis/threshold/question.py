"""What is asked in each period: the variable, its threshold, and what acting as liable means."""

import math
import numbers
from collections.abc import Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.threshold import comparisons
from rsi_seq.analysis.threshold.comparisons import SIGNS, Comparison, quoted, unquoted
from rsi_seq.analysis.threshold.formulas import NO_PERIOD, Block, narrowed
from rsi_seq.analysis.threshold.opening import (
    ROW_MARK,
    Arguments,
    At,
    Opened,
    chosen_rule,
    columns_in,
    no_threshold,
)
from rsi_seq.analysis.unfiled.estimate import UNFILED, unfiled_amounts
from rsi_seq.errors import RsiError, listing
from rsi_seq.language import tr
from rsi_seq.panel.columns import ON_REGISTER
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.expressions import find_column
from rsi_seq.rules.fields import is_saved_callable
from rsi_seq.rules.grammar import parse
from rsi_seq.rules.rulebook import Rule, Rulebook

_SAMPLE = 2000  # entities that show which side of a comparison is the threshold
_MOST_LIMITS = 20  # distinct values of a column of thresholds, in a period


class Terms(NamedTuple):
    """One period's formulas."""

    variable: str
    sign: str  # an entity is liable if `variable sign at`
    at: str
    scope: str
    acts: str | None
    amount: str | None
    counts: str | None  # the column of entities in each band

    @property
    def formulas(self) -> list[str]:
        return [formula for formula in (self.variable, *self[2:]) if formula is not None]

    @property
    def rising(self) -> bool:
        """Whether those above the threshold are the liable."""
        return self.sign in (">=", ">")

    @property
    def equal_is_below(self) -> bool:
        return self.sign in (">", "<=")


class Question(NamedTuple):
    panel: xr.Dataset  # by period and entity, with one rule's cells
    terms: list[Terms | None]  # by period, and None where no threshold is in force
    has_entities: bool
    rule: str | None
    book: Rulebook


def question_of(opened: Opened, rule: str | None, given: Arguments) -> Question:
    """Take from the rule whatever the arguments leave open."""
    if given.liable not in (None, *SIGNS):
        raise RsiError(
            tr(
                "liable is {value!r}. Choose from {signs}.",
                value=given.liable,
                signs=listing(SIGNS),
            )
        )
    book = opened.book
    if rule is None and (given.variable is None or given.at is None):
        rule = _only_rule(opened)
    if rule in book.obligations:
        rule = f"{rule}_filed"
    panel = _cells_of(opened, rule, given)
    texts = {key: text for key, text in given._asdict().items() if text in given.texts}
    formulas: dict[str, Any] = {key: _formula(text, panel) for key, text in texts.items()}
    given = given._replace(**formulas)
    labels = panel["period"].values.tolist()
    limits = _limits(given.at, labels)
    has_law = rule in opened.panel.indexes.get("rule", ())
    law = _Law(panel, book, str(rule)) if has_law else None
    terms = [_terms(law, t, given._replace(at=limit), panel) for t, limit in enumerate(limits)]
    if not any(terms):
        raise no_threshold(rule)
    return Question(panel, terms, opened.has_entities, rule, book)


def rules_with_thresholds(opened: Opened) -> list[str]:
    """The rules that have one threshold, with an obligation's four as the first of them."""
    found = []
    for name in opened.panel.indexes.get("rule", ()):
        owner = opened.book.obligation_of(name)
        if owner is None or owner[1] == "filed":
            law = _Law(opened.panel.sel(rule=name, drop=True), opened.book, name)
            counts = {len(law.comparisons(t)) for t in range(opened.panel.sizes["period"])}
            found += [name] if max(counts) == 1 else []
    return found


def _only_rule(opened: Opened) -> str:
    found = rules_with_thresholds(opened)
    if len(found) > 1:
        raise RsiError(
            tr("Several rules have a threshold. Say which: one of {names}.", names=listing(found))
        )
    if not found:
        raise no_threshold(None)
    return found[0]


def _cells_of(opened: Opened, rule: str | None, given: Arguments) -> xr.Dataset:
    """The panel with the cells of one rule."""
    panel = opened.panel
    if not panel.sizes.get("rule"):
        return panel.drop_dims("rule", errors="ignore")
    by_rule = {str(name): None for name, cells in panel.data_vars.items() if "rule" in cells.dims}
    named = [name for text in given.texts for name in columns_in(text)]
    if rule is None and not any(find_column(name, by_rule) for name in named):
        return panel.drop_dims("rule")
    rule = chosen_rule(panel["rule"].values.tolist(), rule)
    if opened.result is not None and opened.book.obligation_of(rule) and given.amount is None:
        panel = panel.assign({UNFILED: unfiled_amounts(opened.result, rule).variable})
    return panel.sel(rule=rule, drop=True)


def _formula(text: str, panel: xr.Dataset) -> str:
    """A header such as `Chiffre d'affaires` needs no backticks."""
    is_column = find_column(text, dict.fromkeys(map(str, panel.variables)))
    return quoted(text) if is_column or columns_in(text) == [text] else text


def _limits(at: At | None, labels: list[str]) -> list[str | None]:
    """`at` as a formula in each period."""
    if at is None or isinstance(at, str):
        return [at] * len(labels)
    if not isinstance(at, Mapping):
        return [_positive(at)] * len(labels)
    if labels == [NO_PERIOD]:
        raise RsiError(tr("at gives a threshold by period, but the table has no periods."))
    since = sorted((Period.parse(str(key)).start, _positive(value)) for key, value in at.items())
    limits = []
    for label in labels:
        started = [limit for start, limit in since if start <= Period.parse(label).start]
        if not started:
            raise RsiError(tr("at gives no threshold for '{period}' or earlier.", period=label))
        limits.append(started[-1])
    return list(limits)


def _positive(at: object) -> str:
    if not isinstance(at, numbers.Real) or not 0 < float(at) < math.inf:
        raise RsiError(tr("at is {value!r}. Give a number above 0, or a column.", value=str(at)))
    return repr(float(at))


def _terms(law: "_Law | None", t: int, given: Arguments, panel: xr.Dataset) -> Terms | None:
    if law is not None and not law.is_due(t):
        return None
    found = None if law is None else law.comparison(t, given)
    if found is None:
        if given.variable is None or given.at is None:
            return None
        found = Comparison(given.variable, ">=", str(given.at), "true")
    # An attribute from a register has a value even for an entity that has ceased.
    marks = ["present", ON_REGISTER] if "present" in panel else []
    marks = [ROW_MARK] if ROW_MARK in panel else [name for name in marks if name in panel]
    exists = " or ".join(f"{quoted(name)} == 1" for name in marks) or "true"
    amounts = [quoted(name) for name in (UNFILED, *AMOUNTS) if name in panel] if law else []
    return Terms(
        given.variable or found.variable,
        given.liable or found.sign,
        str(given.at or found.at),
        f"{found.scope} and ({exists})",
        given.acts or (law.acts(t) if law else None),
        given.amount or next(iter(amounts), None),
        given.counts,
    )


class _Law:
    """What a rulebook says of one rule, whose cells are in `panel`."""

    def __init__(self, panel: xr.Dataset, book: Rulebook, name: str) -> None:
        self.panel = panel
        self.book = book
        self.name = name
        self.periods = [Period.parse(label) for label in panel["period"].values]
        owner = book.obligation_of(name)
        self.obligation = book.obligations[owner[0]] if owner else None
        self.found_in = cache(partial(comparisons.comparisons_in, is_limit=self._is_limit))
        self.anyone_due = cache(lambda: panel["applies"].any("entity").values)

    def rule(self, t: int) -> Rule:
        return self.book.rule(self.name).at(self.periods[t])

    def is_due(self, t: int) -> bool:
        """Where nobody is due, as before a deadline has passed, nobody can be seen to act."""
        return bool(self.anyone_due()[t])

    def comparisons(self, t: int) -> list[Comparison]:
        formulas = [self.rule(t).applies]
        if law := self.obligation:
            changes = [
                c for c in law.changes if Period.parse(c.since).start <= self.periods[t].start
            ]
            changes.sort(key=lambda change: Period.parse(change.since).start)
            formulas.insert(0, next((c.applies for c in changes[::-1] if c.applies), law.applies))
        written = [f for f in formulas if isinstance(f, str) and not is_saved_callable(f)]
        return next(filter(None, map(self.found_in, written)), [])

    def comparison(self, t: int, given: Arguments) -> Comparison | None:
        """The one that the arguments leave, if any."""
        found = self.comparisons(t)
        if given.variable is not None:
            wanted = comparisons.formula_of(parse(given.variable)).casefold()
            found = [each for each in found if each.variable.casefold() == wanted]
        if found[1:] and given.at is not None:
            same = [each for each in found if _number(each.at) == _number(str(given.at))]
            if same or given.variable is not None:
                found = same[:1]
        if found[1:]:
            raise RsiError(
                tr(
                    "Rule {rule!r} has several thresholds: {found}. Say which with variable and at "
                    "(--variable, --at).",
                    rule=self.name,
                    found=listing(f"{unquoted(c.variable)} {c.sign} {c.at}" for c in found),
                )
            )
        return next(iter(found), None)

    def acts(self, t: int) -> str:
        """To file under an obligation, and otherwise to report something under the rule."""
        rule = self.rule(t)
        if self.obligation and len(self.book.obligations) == 1:
            return "present == 1"
        if self.obligation:  # `present` is any tax's return
            return (
                "signal == 1 or not missing(amount_due)"
                if "amount_due" in self.panel
                else "signal == 1"
            )
        if not rule.transform.is_share or rule.sign < 0:
            return "not missing(signal)"
        # Below the threshold nothing may be owed, so that a share of it is undefined.
        if isinstance(rule.signal, str) and not is_saved_callable(rule.signal):
            return f"{comparisons.numerator_of(rule.signal) or 'signal'} > 0"
        return "coalesce(numerator, signal) > 0" if "numerator" in self.panel else "signal > 0"

    def _is_limit(self, limit: str, variable: str) -> bool:
        """A threshold is above 0, and has few values where the variable has more."""
        if not any(parse(variable).columns()):
            return False
        try:
            cells = narrowed(self.panel, [limit, variable])
            step = max(cells.sizes["entity"] // _SAMPLE, 1)
            block = Block(cells.isel(entity=slice(None, None, step)).compute())
            limits, values = (_distinct(block, formula) for formula in (limit, variable))
        except RsiError:  # dates are compared, or a table has lost a column
            return False
        most = max(each.size for each in limits)
        if not any((each > 0).any() for each in limits):
            return False
        is_number = not any(parse(limit).columns())
        return is_number or most <= _MOST_LIMITS < max(each.size for each in values)


def _distinct(block: Block, formula: str) -> list[np.ndarray]:
    """The known values in each period."""
    values = (block.values(formula, t) for t in range(len(block.periods)))
    return [np.unique(each[~np.isnan(each)]) for each in values]


def _number(formula: str) -> float | str:
    try:
        return float(formula)
    except ValueError:
        return formula.casefold()
