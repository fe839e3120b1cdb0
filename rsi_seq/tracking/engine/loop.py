"""The loop over periods. `track`, `update` and `amend` all run this one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.cavi import Posterior
from rsi_seq.core.entities import Level, SufficientStatistics
from rsi_seq.core.population import Measurement, SharedError, Terms, Trend, Update
from rsi_seq.language import translatable
from rsi_seq.progress import progress
from rsi_seq.rules.calendar import Period
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.observations import Observations
from rsi_seq.tracking.model import RuleModel, schedule

# All that the entities of a rule tell its population, by (period, rule).
Summary = dict[str, np.ndarray]
COUNTS = ("n_due", "n_observed", "n_nil", "n_capped")
M_MEASURED = ("m_loading", "m_precision", "m_score", "m_kept", "m_gain")
SUMMARISED = (*COUNTS, "z", "z_var", "y_mean", "silence_score", "share_below", *M_MEASURED)
POSTERIOR = ("measured", "m_offset", *(f"m_{name}" for name in SharedError._fields))


@dataclass(frozen=True)
class FilterState:
    """Where an earlier run stopped."""

    period: Period
    trend: Trend
    state: Any  # by (rule, row, entity)
    seen: Bools  # the rules that have had a signal


@dataclass
class Run:
    """What the loop records as it goes. Lists run over periods."""

    periods: list[Period]
    summary: Summary
    terms: list[Terms]
    levels: list[Posterior] = field(default_factory=list)
    trends: list[Trend] = field(default_factory=list)
    state: Any = None
    c: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def prepared(
        cls,
        models: Sequence[RuleModel],
        periods: list[Period],
        table: Summary,
        start: FilterState | None = None,
    ) -> "Run":
        """A run that has yet to begin. `table` holds the counts, and anything else known."""
        summary = {name: np.zeros(table["n_due"].shape) for name in (*SUMMARISED, *POSTERIOR)}
        summary |= table | {name: table[name].astype(int) for name in COUNTS}
        seen = seen_before(summary["n_observed"], start.seen if start else False)
        return cls(
            periods, summary, schedule(models, periods, start.period if start else None, seen)
        )

    def table(self) -> Summary:
        """The summary, the posteriors and what was carried, under a result's names."""
        table = dict(self.summary)
        for name in ("phi", "delta", "psi"):
            table[f"{name}_mean"] = np.array([getattr(x, f"{name}_mean") for x in self.levels])
            table[f"{name}_sd"] = np.sqrt([getattr(x, f"{name}_var") for x in self.levels])
        carried = zip(Trend._fields, np.stack(self.trends, axis=1), strict=True)
        return table | {f"carried_{name}": values for name, values in carried}

    def evidence(self, t: int | slice, k: int | slice = slice(None)) -> Measurement:
        """What the population was updated with, in periods that the run has reached."""
        measured = Measurement._make(self.summary[name][t, k] for name in Measurement._fields)
        return measured._replace(z=self.summary["measured"][t, k])

    def advance(self, t: int, ahead: Trend, rho: float) -> Update:
        """Update the population in period `t`, and record its posterior."""
        row = {name: values[t] for name, values in self.summary.items()}
        share = row["n_observed"] / np.maximum(row["n_due"] - row["n_nil"], 1)
        row["measured"][:] = row["z"]
        for k, own in self.terms[t].level_filters.items():
            row["measured"][k] = own.measured(row["z"][k], row["y_mean"][k], share[k])
        measured = self.evidence(t)
        found = population.update(ahead, self.terms[t], measured, rho)
        self.levels.append(found.level)
        self.trends.append(found.trend)
        offset = measured.m_gain * found.level.psi_mean - measured.m_kept * found.m.mean
        row["m_offset"][:] = offset
        for name, values in found.m._asdict().items():
            row[f"m_{name}"][:] = values
        return found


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
    links = [r.link for r in own]
    filters = [r.filter for r in own]
    entities = data.backend.begin(filters, start.state if start else None, keep)
    trend = start.trend if start else Trend.blank(len(models))
    for t in progress(range(len(data.periods)), translatable("Tracking")):
        ahead = population.predict(trend, run.terms[t])
        n_expected = data.n_due[t] - data.n_nil[t]
        reach = ahead.reach[rows]
        reporting = data.n_observed[t] / np.maximum(n_expected, 1)
        standard = np.array([model.standard(data.periods[t]) for model in own]) if keep else None
        step = block.Step(run.terms[t].gap, links, filters, reporting, standard, reach)
        sums = SufficientStatistics(*entities.predict(t, step).T)
        for name, values in _summarise(sums, data.n_observed[t], n_expected, reach, own).items():
            run.summary[name][t, rows] = values
        level, m, trend = run.advance(t, ahead, rho)
        levels = np.transpose([level.psi_mean, level.psi_var, m.mean, m.var, m.cov_psi, m.reach])
        entities.update(t, step, [Level._make(row) for row in levels[rows].tolist()])
    below, run.state, run.c = entities.finish()
    share = below / np.where(data.n_due > 0, data.n_due, np.nan)
    run.summary["share_below"][:, rows] = np.where([r.rule.sign > 0 for r in own], share, 1 - share)
    return run


def seen_before(n_observed: np.ndarray, earlier: Bools | bool = False) -> Bools:
    """By (period, rule): whether an earlier period had a signal, in this run or `earlier`."""
    return (np.cumsum(n_observed, axis=0) > n_observed) | earlier


def _prepare(
    data: Observations,
    models: Sequence[RuleModel],
    rows: list[int],
    start: FilterState | None,
    known: Summary | None,
) -> Run:
    """A run with the counts of the rules at `rows`, and what is `known` of the others."""
    table = {name: np.zeros((len(data.periods), len(models))) for name in SUMMARISED}
    for name, values in (known or {}).items():
        table[name][:] = values
    for name in COUNTS:
        table[name][:, rows] = getattr(data, name)
    return Run.prepared(models, data.periods, table, start)


def _summarise(
    sums: SufficientStatistics,
    n: Floats,
    n_expected: Floats,
    reach: Floats,
    models: Sequence[RuleModel],
) -> Summary:
    """One period's row of the summary. Arrays run over rules."""
    count, weight = np.where(n > 0, [n, sums.weight], np.nan)
    dispersion = np.array([model.parameters.dispersion for model in models])
    z = sums.weighted / weight
    loading = np.where(n > 0, sums.loading / weight, 0.0)
    # The share of their variance that the records of those due explain, once they are updated.
    known = sums.gain + reach**2 * sums.loading_left
    kept, gain = np.array([sums.loading_left, sums.gain]) / np.where(known > 0, known, np.inf)
    ignored = [model.parameters.silence == 0 for model in models]
    signs = np.array([model.rule.sign for model in models])
    by_rule = [SufficientStatistics(*row) for row in zip(*sums, strict=True)]
    z_var = [
        model.z_variance(z[k], n[k], reach[k], by_rule[k]) if n[k] else np.nan
        for k, model in enumerate(models)
    ]
    return {
        "y_mean": sums.plain / count,
        "z": z,
        "z_var": np.array(z_var),
        "m_loading": loading,
        "m_precision": np.maximum(sums.loading_squared - loading * sums.loading, 0.0) / dispersion,
        "m_score": (sums.loading_weighted - loading * sums.weighted) / dispersion,
        "m_kept": np.where(n > 0, kept, 1.0),
        "m_gain": gain,
        "silence_score": np.where(ignored, signs * _silence_score(sums, n, n_expected), 0.0),
    }


def _silence_score(sums: SufficientStatistics, n_observed: Floats, n_due: Floats) -> Floats:
    """By rule: how far the records of those who reported lie above the rest, in standard errors."""
    n = np.maximum(n_due, 1)
    rate = n_observed / n
    spread = rate * (1 - rate) * (sums.u_due_squared - sums.u_due**2 / n)
    excess = sums.u_observed - rate * sums.u_due
    return np.where(spread > 0, excess, 0.0) / np.sqrt(np.where(spread > 0, spread, 1.0))
