"""Who is on the wrong side of the standard: how surely, how far, and for how much money."""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS, last_known
from rsi_seq.analysis.money import overlapping_rules
from rsi_seq.analysis.silent.nowcast import Nowcaster
from rsi_seq.analysis.silent.records import cells_of, sample_of
from rsi_seq.analysis.unfiled.estimate import UNFILED, with_unfiled
from rsi_seq.core import quadrature
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import MEAN
from rsi_seq.errors import RsiError
from rsi_seq.language import localised, tr
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import is_silent, map_entities, replay, signals_of, status_of
from rsi_seq.tracking.forecast import Outlook, outlooks
from rsi_seq.tracking.model import Conduct, RuleModel
from rsi_seq.tracking.results.variables import STATE

PAST = "past"  # the periods of a variable that a block holds whole, such as an amount
_BATCH = 8192  # entities whose quantiles fit in the processor's cache
_MEANINGS = {
    "risk": "probability that true compliance is on the wrong side of the standard",
    "nc": "the paper's non-compliance score",
    "risk_max": "risk of the worst rule",
    "nc_max": "nc of the worst rule",
    "shortfall": "expected distance of the next signal on the wrong side of the standard",
    "shortfall_total": "sum of the shortfalls of the rules that are due, each times its importance",
    "shortfall_unit": "what a shortfall of 1 is in the signal's own units",
    "at_stake": "amount that is expected to be unpaid, or the tax on a return that never came",
    "at_stake_total": "sum of the amounts at stake, with no money counted twice",
}


@localised
def score(
    result: xr.Dataset,
    period: str | int | None = None,
    *,
    nowcast: bool = False,
    language: str | None = None,
) -> xr.Dataset:
    """Score every entity in one period, from its signals up to then.

    Args:
        result: What `track`, `update`, `smooth` or `load` returned, or a selection of it.
        period: The latest by default.
        nowcast: Give an entity that is silent under a rule the shortfall that `nowcast` expects of
            the missing signal, which draws on its other rules. It takes longer.
        language: That of messages.

    Returns:
        By entity and rule, and NaN where the rule is not due: `shortfall`, how far the next signal
        is expected to fall on the wrong side of the standard; `risk`, the probability that true
        compliance is on that side; and `nc`, the paper's score. By entity: `shortfall_total`, the
        sum over rules of shortfall times `importance`, and `risk_max` and `nc_max` for the worst
        rule. By rule: `shortfall_unit`, which turns a shortfall into the signal's own units and is
        1 for a ratio. With obligations, `at_stake` by entity and rule, and its sum
        `at_stake_total`, are the amounts by which `audit` ranks. The scores are lazy if the result
        is.

    Raises:
        RsiError: If `result` is not a result or has no such period, or if `nowcast` is asked of
            one that is smoothed or lacks its first periods.

    Example:
        >>> import rsi_seq as rsi
        >>> result = rsi.track(rsi.simulate(entities=100)[0], rsi.scenario_rulebook())
        >>> worst = rsi.score(result)["shortfall_total"].to_series().nlargest(3)
        >>> len(worst)
        3
    """
    known = until(result, period)
    scorer = Scorer(with_unfiled(known), nowcaster_of(known) if nowcast else None)
    risk, nc, shortfall = scorer.map(_by_rule, {"score": 3, "rule": known.sizes["rule"]})
    found = {
        "risk": (("entity", "rule"), risk.T),
        "nc": (("entity", "rule"), nc.T),
        "risk_max": ("entity", worst(risk)),
        "nc_max": ("entity", worst(nc)),
        "shortfall": (("entity", "rule"), shortfall.T),
        "shortfall_total": ("entity", weighted_total(shortfall, scorer.importance)),
        "shortfall_unit": ("rule", [rule.unit for rule in scorer.rules]),
    }
    if results.rulebook_of(known).obligations:
        at_stake = scorer.map(_at_stake, {"rule": known.sizes["rule"]}, variables=AMOUNTS)
        found["at_stake"] = ("entity", "rule"), at_stake.T
        found["at_stake_total"] = "entity", total(at_stake)
    return xr.Dataset(
        {name: (*values, {"long_name": _MEANINGS[name]}) for name, values in found.items()},
        {dim: known[dim].variable for dim in ("entity", "rule")}
        | {"period": known["period"].variable[-1]},
    )


def until(result: xr.Dataset, period: str | int | None) -> xr.Dataset:
    """The result up to and including a period."""
    results.check_result(result)
    if period is None:
        return result
    return result.isel(period=slice(results.position(result, "period", period) + 1))


def can_nowcast(result: xr.Dataset) -> bool:
    """A nowcast replays the filters from the first period."""
    whole = result["period"].values[0] == result.attrs["first_period"]
    return whole and "smoothed" not in result.attrs


def nowcaster_of(result: xr.Dataset) -> Nowcaster:
    """Fitted to all the entities, for the last period."""
    if not can_nowcast(result):
        raise RsiError(
            tr("A nowcast needs a result of track or update, unsmoothed and from its first period.")
        )
    cells = cells_of(result)
    return Nowcaster.fit(result, cells, sample_of(result, cells), [result.sizes["period"] - 1])


def importance_of(result: xr.Dataset, only: Collection[str] | None = None) -> Floats:
    """By rule, its weight in the total shortfall: its `importance`, or 0 if it is not in `only`.

    If all the rules asked for have an importance of 0, they count alike.
    """
    book = results.rulebook_of(result)
    names = result["rule"].values.tolist()
    asked = np.array([only is None or name in only for name in names], float)
    weights = asked * [book.rule(name).importance for name in names]
    return weights if weights.any() else asked


def worst(values: Any) -> Any:
    """By entity, the largest of values by (rule, entity). NaN where no rule has one."""
    return reduce(np.fmax, values, np.nan)


def total(values: Any) -> Any:
    """By entity, the sum of the positive values by (rule, entity). NaN where no rule has one."""
    return sum(np.fmax(row, 0) for row in values) + 0 * worst(values)


def weighted_total(values: Any, importance: Floats) -> Any:
    """As `total`, with each rule's values times its importance."""
    return total([weight * row for weight, row in zip(importance, values, strict=True)])


class RuleTerms(NamedTuple):
    """All that is needed to score entities under one rule."""

    model: RuleModel
    outlook: Outlook  # of the next period
    period: Period
    level: tuple[float, float]  # psi's mean and sd
    standard: float  # on the signal's scale
    unit: float  # what a shortfall of 1 is, on that scale
    part: str  # of an obligation, such as "filed". Empty for any other rule
    overlaps: bool  # its money is counted under another rule

    def gap(self, signal: Floats) -> Floats:
        """How far each signal is on the wrong side of the standard, in units of shortfall."""
        return self.model.gap(np.clip(signal, *self.model.link.domain), self.standard) / self.unit


class Scorer:
    """Scores the last period of a result, a block of entities at a time."""

    def __init__(self, result: xr.Dataset, nowcaster: Nowcaster | None = None) -> None:
        self.result = result
        self.nowcaster = nowcaster
        self.importance = importance_of(result)
        self.rules = []
        period = results.periods_of(result)[-1]
        book = results.rulebook_of(result)
        overlapping = overlapping_rules(result, latest=True)
        for k, outlook in enumerate(outlooks(result, 1, np.array([0.5]))):
            psi, sd, standard = (
                results.table(result, name)[-1, k] for name in ("psi_mean", "psi_sd", "standard")
            )
            unit = outlook.model.shortfall_unit(psi, standard)
            name = outlook.model.name
            _, part = book.obligation_of(name) or ("", "")
            overlaps = name in overlapping
            self.rules.append(
                RuleTerms(outlook.model, outlook, period, (psi, sd), standard, unit, part, overlaps)
            )

    def map(
        self,
        work: Callable[["Block"], Floats],
        lead: Mapping[str, int],
        periods: int = 1,
        variables: Collection[str] = (),
    ) -> Any:
        """Join the arrays by (*lead, entity) that `work` gives. It is lazy if the result is.

        The blocks hold the signals of the last `periods`, and every period of these `variables`.
        """
        task = partial(_on_block, work, partial(Block, self.rules, self.importance, self.nowcaster))
        return map_entities(task, self._cells(periods, variables), lead)

    def block(self) -> "Block":
        """Every entity at once, with its amounts: for a few entities."""
        return Block(self.rules, self.importance, self.nowcaster, self._cells(1, AMOUNTS).compute())

    def _cells(self, periods: int, variables: Collection[str]) -> xr.Dataset:
        cells = signals_of(self.result)
        held = self.result.variables
        names = [name for name in ("c_mean", "c_sd", "c_dof", UNFILED) if name in held]
        # A result holds its filters' last state. For an earlier period they run again.
        if str(self.rules[0].period) == self.result.attrs.get("last_period"):
            names += STATE
            cells = cells if self.nowcaster else cells.isel(period=slice(-periods, None))
        latest = {name: held[name].isel(period=-1, missing_dims="ignore") for name in names}
        whole = {name: _with_past(held[name]) for name in variables if name in held}
        return cells.assign(latest | whole)


@dataclass
class Block:
    """Some entities in memory. Each score is by (rule, entity), and NaN where nothing is due."""

    rules: list[RuleTerms]
    importance: Floats  # by rule
    nowcaster: Nowcaster | None
    cells: xr.Dataset  # as `Scorer` cuts them

    @cached_property
    def risk(self) -> Floats:
        pairs = zip(self.rules, self._conduct, strict=True)
        return np.stack([rule.model.risk(c, rule.period, *rule.level) for rule, c in pairs])

    @cached_property
    def nc(self) -> Floats:
        pairs = zip(self.rules, self.signal, strict=True)
        found = [rule.model.paper_score(signal, rule.period, *rule.level) for rule, signal in pairs]
        return np.where(self.due, found, np.nan)

    @cached_property
    def shortfall(self) -> Floats:
        """E[max(gap, 0)] for the next signal. For a yes or a no, it is the risk.

        With a nowcaster, a silent cell has that of its missing signal instead.
        """
        out = np.full(self.due.shape, np.nan)
        for k, rule in enumerate(self.rules):
            if not rule.model.has_standard:
                out[k] = self.risk[k]
                continue
            state = self._next_state(k)
            level = rule.outlook.levels[0]
            due = np.flatnonzero(self.due[k])
            for first in range(0, len(due), _BATCH):
                batch = due[first : first + _BATCH]
                own = state.take(batch, axis=1)
                out[k, batch] = rule.model.shortfall(own, level, rule.standard, rule.unit)
        if self.nowcaster is not None:
            quantiles = self.nowcaster.quantiles(quadrature.PROBABILITIES, cells_of(self.cells))
            status = status_of(self.cells).transpose("period", "rule", "entity").values[-1]
            silent = is_silent(self.signal, status)
            for k, rule in enumerate(self.rules):
                if rule.model.has_standard:
                    missing = quantiles[:, k, silent[k]]
                    out[k, silent[k]] = rule.model.shortfall_of(missing, rule.standard, rule.unit)
        return out

    @cached_property
    def at_stake(self) -> Floats:
        """The amount due times the expected unpaid share. A refund counts by its size.

        Under an obligation the share is the period's own signal: what is at stake is what is
        unpaid, or the tax on a return that never came. It is NaN where no amount is known, or the
        rule is not a share, or its money is counted under another rule.
        """
        out = np.full(self.due.shape, np.nan)
        for k, rule in enumerate(self.rules):
            model = rule.model
            if rule.overlaps or not model.link.is_share:
                continue
            share = model.mean_signal(self._conduct[k])
            amount = np.abs(self.amount[k])
            if rule.part:
                share = _or_else(np.clip(self.signal[k], 0, 1), share)
            if rule.part in FILING:  # a return that came puts nothing at stake, even if late
                amount = _or_else(self.unfiled[k], 0 * amount)
            out[k] = amount * (1 - share if model.rule.sign > 0 else share)
        return out

    @cached_property
    def amount(self) -> Floats:
        """`amount_due`, or else the `denominator`. A missing one is what `last_known` expects."""
        sources = [
            self.cells.variables[name].set_dims((PAST, "rule", "entity")).values
            for name in AMOUNTS
            if name in self.cells and self.cells[name].dtype.kind in "fiu"
        ]
        amount = np.full(self.due.shape, np.nan)
        if not sources:
            return amount
        sources = [np.broadcast_to(source, (len(source), *amount.shape)) for source in sources]
        np.copyto(amount, reduce(_or_else, [source[-1] for source in sources]), where=self.due)
        missing = self.due & np.isnan(amount)
        past = last_known(reduce(_or_else, [source[:, missing] for source in sources]))
        only_zeros = np.isnan(past.amount[-1]) & (past.zeros[-1] > 0)
        amount[missing] = np.where(only_zeros, 0.0, past.amount[-1] * past.chance[-1])
        return amount

    @property
    def unfiled(self) -> Floats:
        """The tax on a return that never came, if the result has been through `with_unfiled`."""
        if UNFILED not in self.cells:
            return np.full(self.due.shape, np.nan)
        return self.cells[UNFILED].transpose("rule", "entity").values

    @property
    def signal(self) -> Floats:
        return self.cells.variables["signal"].transpose("period", "rule", "entity").values[-1]

    @cached_property
    def due(self) -> Bools:
        return ~np.isnan([conduct.mean for conduct in self._conduct])

    @cached_property
    def _conduct(self) -> list[Conduct]:
        conduct = results.conduct_of(self.cells, "rule", "entity")
        return [Conduct._make(row) for row in zip(*conduct, strict=True)]

    def _next_state(self, k: int) -> Floats:
        """One rule's filters by (row, entity), predicted one period ahead."""
        rule = self.rules[k]
        if STATE.keys() <= self.cells.keys():
            state = np.stack([row[k] for row in results.state_of(self.cells)])
        else:
            state = deque(replay(self.cells, rule.model), maxlen=1)[0].updated
            # The result's own mean also knows of the periods that a selection has cut off.
            state[MEAN] = self._conduct[k].mean - rule.level[0]
        # Where nothing lasts, all next signals look alike, and only the present gives an order.
        if not rule.model.parameters.at_boundary:
            rule.model.filter.predict(state, 1)
        return state


def _or_else(first: Floats, second: Floats) -> Floats:
    return np.where(np.isnan(first), second, first)


def _with_past(variable: xr.Variable) -> xr.Variable:
    """With its periods as `PAST`, so that they need not be as many as the signals'."""
    dims = [PAST if dim == "period" else dim for dim in variable.dims]
    return xr.Variable(dims, variable.data)


def _on_block(work: Callable[[Block], Floats], block: Callable[..., Block], cells: Any) -> Floats:
    return work(block(cells))


def _by_rule(block: Block) -> Floats:
    return np.stack([block.risk, block.nc, block.shortfall])


def _at_stake(block: Block) -> Floats:
    return block.at_stake
