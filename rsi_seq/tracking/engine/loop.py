"""The loop over periods. `track`, `update` and `amend` all run this one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import Evidence, Posterior
from rsi_seq.core.kernels import SufficientStatistics
from rsi_seq.core.population import Terms, Trend
from rsi_seq.progress import progress
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.observations import Observations
from rsi_seq.tracking.model import RuleModel, schedule

# All that the entities of a rule tell its population, by (period, rule).
Summary = dict[str, np.ndarray]
COUNTS = ("n_due", "n_observed", "n_nil", "n_capped")
SUMMARISED = (*COUNTS, "z", "z_var", "y_mean", "silence_score", "share_below")


@dataclass(frozen=True)
class FilterState:
    """Where an earlier run stopped."""

    period: Period
    trend: Trend
    state: Any  # by (rule, row, entity)
    seen: Bools  # the rules that have had a signal


@dataclass
class Run:
    periods: list[Period]
    summary: Summary
    terms: list[Terms]
    levels: list[Posterior] = field(default_factory=list)
    trends: list[Trend] = field(default_factory=list)
    state: Any = None
    c: dict[str, Any] = field(default_factory=dict)

    def evidence(self, t: int | slice, k: int | slice = slice(None)) -> Evidence:
        """A level that is not Gaussian takes the plain mean, since it counts outcomes."""
        z, plain, n, variance = (
            self.summary[x][t, k] for x in ("z", "y_mean", "n_observed", "z_var")
        )
        return Evidence(np.where(self.terms[0].gaussian[k], z, plain), n, variance)


def run_filters(
    data: Observations,
    models: Sequence[RuleModel],
    rho: float,
    *,
    start: FilterState | None = None,
    known: Summary | None = None,
    keep: bool = True,
) -> Run:
    """Filter the periods of `data`. Rules that it leaves out take their evidence from `known`."""
    names = [model.name for model in models]
    rows = [names.index(name) for name in data.names]
    own = [models[k] for k in rows]
    run = _prepare(data, models, rows, start, known)
    links, filters = [r.link for r in own], [r.filter for r in own]
    entities = data.cells.begin(filters, start.state if start else None, keep)
    trend = start.trend if start else Trend.blank(len(models))
    for t in progress(range(len(data.periods)), "Tracking"):
        n_asked = data.n_due[t] - data.n_nil[t]
        rate = data.n_observed[t] / np.maximum(n_asked, 1)
        standard = np.array([model.standard(data.periods[t]) for model in own])
        step = block.Step(run.terms[t].gap, links, filters, rate, standard)
        sums = SufficientStatistics(*entities.predict(t, step).T)
        for name, values in _summarise(sums, data.n_observed[t], n_asked, own).items():
            run.summary[name][t, rows] = values
        level, trend = population.step(trend, run.terms[t], run.evidence(t), rho)
        entities.update(t, step, block.Level(level.psi_mean[rows], level.psi_var[rows]))
        run.levels.append(level)
        run.trends.append(trend)
    below, run.state, run.c = entities.finish()
    share = below / np.where(data.n_due > 0, data.n_due, np.nan)
    run.summary["share_below"][:, rows] = np.where([r.rule.sign > 0 for r in own], share, 1 - share)
    return run


def seen_before(n_observed: np.ndarray, earlier: Bools | bool = False) -> Bools:
    return (np.cumsum(n_observed, axis=0) > n_observed) | earlier


def _prepare(
    data: Observations,
    models: Sequence[RuleModel],
    rows: list[int],
    start: FilterState | None,
    known: Summary | None,
) -> Run:
    shape = len(data.periods), len(models)
    summary = {name: np.zeros(shape, dtype=int if name in COUNTS else float) for name in SUMMARISED}
    for name, values in (known or {}).items():
        summary[name][:] = values
    for name in COUNTS:
        summary[name][:, rows] = getattr(data, name)
    seen = seen_before(summary["n_observed"], start.seen if start else False)
    return Run(
        data.periods, summary, schedule(models, data.periods, start.period if start else None, seen)
    )


def _summarise(
    sums: SufficientStatistics, n: Floats, n_asked: Floats, models: Sequence[RuleModel]
) -> Summary:
    count = np.where(n > 0, n, np.nan)
    plain = sums.plain / count
    like_for_like = sums.weighted / np.where(n > 0, sums.weight, np.nan)
    variance = np.array([r.parameters.sigma2 * r.parameters.dispersion for r in models])
    ignored = [model.parameters.silence == 0 for model in models]
    signs = np.array([model.rule.sign for model in models])
    return {
        "y_mean": plain,
        "z": like_for_like,
        "z_var": variance / count,
        "silence_score": np.where(ignored, signs * _silence_score(sums, n, n_asked), 0.0),
    }


def _silence_score(sums: SufficientStatistics, n_observed: Floats, n_due: Floats) -> Floats:
    """By rule: how far the records of those who reported lie above the rest, in standard errors."""
    n = np.maximum(n_due, 1)
    rate = n_observed / n
    spread = rate * (1 - rate) * (sums.u_due_squared - sums.u_due**2 / n)
    excess = sums.u_observed - rate * sums.u_due
    return np.where(spread > 0, excess, 0.0) / np.sqrt(np.where(spread > 0, spread, 1.0))
