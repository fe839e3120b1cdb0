"""The loop over periods. `track`, `update` and `amend` all run this one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import Evidence, Posterior
from rsi_seq.core.entities import Sums
from rsi_seq.core.population import Terms, Trend
from rsi_seq.progress import progress
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.survey import Survey
from rsi_seq.tracking.model import Tracked, schedule

# All that the entities of a rule tell its population, by (period, rule).
Tally = dict[str, np.ndarray]
COUNTS = ("n_due", "n_observed", "n_nil", "n_capped")
TALLIED = (*COUNTS, "z", "z_var", "y_mean", "silence_score", "share_below")


@dataclass(frozen=True)
class Start:
    """Where an earlier run stopped."""

    period: Period
    trend: Trend
    state: Any  # by (rule, row, entity)
    seen: Bools  # the rules that have had a signal


@dataclass
class Run:
    periods: list[Period]
    tally: Tally
    terms: list[Terms]
    levels: list[Posterior] = field(default_factory=list)
    trends: list[Trend] = field(default_factory=list)
    state: Any = None
    c: dict[str, Any] = field(default_factory=dict)

    def evidence(self, t: int | slice, k: int | slice = slice(None)) -> Evidence:
        """A binary rule's population counts its outcomes as they are."""
        z, plain, n, variance = (
            self.tally[x][t, k] for x in ("z", "y_mean", "n_observed", "z_var")
        )
        return Evidence(np.where(self.terms[0].binary[k], plain, z), n, variance)


def run_filters(
    data: Survey,
    rules: Sequence[Tracked],
    rho: float,
    *,
    start: Start | None = None,
    known: Tally | None = None,
    keep: bool = True,
) -> Run:
    """Filter the periods of `data`. Rules that it leaves out take their evidence from `known`."""
    names = [tracked.name for tracked in rules]
    rows = [names.index(name) for name in data.names]
    own = [rules[k] for k in rows]
    run = _prepare(data, rules, rows, start, known)
    links, filters = [r.rule.transform for r in own], [r.filter for r in own]
    entities = data.cells.begin(filters, start.state if start else None, keep)
    trend = start.trend if start else Trend.blank(len(rules))
    for t in progress(range(len(data.periods)), "Tracking"):
        n_asked = data.n_due[t] - data.n_nil[t]
        rate = data.n_observed[t] / np.maximum(n_asked, 1)
        standard = np.array([tracked.standard(data.periods[t]) for tracked in own])
        step = block.Step(run.terms[t].gap, links, filters, rate, standard)
        sums = Sums(*entities.gather(t, step).T)
        for name, values in _tally(sums, data.n_observed[t], n_asked, own).items():
            run.tally[name][t, rows] = values
        level, trend = population.step(trend, run.terms[t], run.evidence(t), rho)
        entities.absorb(t, step, block.Level(level.psi_mean[rows], level.psi_var[rows]))
        run.levels.append(level)
        run.trends.append(trend)
    below, run.state, run.c = entities.finish()
    share = below / np.where(data.n_due > 0, data.n_due, np.nan)
    run.tally["share_below"][:, rows] = np.where([r.rule.sign > 0 for r in own], share, 1 - share)
    return run


def seen_before(n_observed: np.ndarray, earlier: Bools | bool = False) -> Bools:
    return (np.cumsum(n_observed, axis=0) > n_observed) | earlier


def _prepare(
    data: Survey,
    rules: Sequence[Tracked],
    rows: list[int],
    start: Start | None,
    known: Tally | None,
) -> Run:
    shape = len(data.periods), len(rules)
    tally = {name: np.zeros(shape, dtype=int if name in COUNTS else float) for name in TALLIED}
    for name, values in (known or {}).items():
        tally[name][:] = values
    for name in COUNTS:
        tally[name][:, rows] = getattr(data, name)
    seen = seen_before(tally["n_observed"], start.seen if start else False)
    return Run(
        data.periods, tally, schedule(rules, data.periods, start.period if start else None, seen)
    )


def _tally(sums: Sums, n: Floats, n_asked: Floats, rules: Sequence[Tracked]) -> Tally:
    count = np.where(n > 0, n, np.nan)
    plain = sums.plain / count
    like_for_like = sums.weighted / np.where(n > 0, sums.weight, np.nan)
    variance = np.array([r.values.sigma2 * r.values.dispersion for r in rules])
    ignored = [tracked.values.silence == 0 for tracked in rules]
    signs = np.array([tracked.rule.sign for tracked in rules])
    return {
        "y_mean": plain,
        "z": like_for_like,
        "z_var": variance / count,
        "silence_score": np.where(ignored, signs * sums.silence_score(n, n_asked), 0.0),
    }
