"""Population and entity paths given all periods."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.core import beta, smoothing, student
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import COUNT, MEAN, TOTAL, VAR, BinaryFilter
from rsi_seq.tracking import results
from rsi_seq.tracking.model import Tracked, gaps
from rsi_seq.tracking.replay import replay
from rsi_seq.tracking.results import labelling
from rsi_seq.tracking.results.variables import BY_RULE


class Path(NamedTuple):
    """One rule's population by period, given all periods."""

    phi_mean: Floats
    phi_var: Floats
    delta_mean: Floats
    delta_var: Floats
    psi_mean: Floats
    psi_var: Floats
    gain: Floats  # Cov(phi[t], phi[u]) = gain[t] * Cov(phi[t + 1], phi[u]) for u > t
    follows: Floats  # the slope of psi on phi

    def change(self, start: int, end: int) -> tuple[float, float]:
        """The variances of the change in phi, and in psi, between two periods."""
        cov = np.prod(self.gain[start:end]) * self.phi_var[end]
        trend = self.phi_var[start] + self.phi_var[end] - 2 * cov
        level = self.psi_var[start] + self.psi_var[end]
        return max(trend, 0.0), max(level - 2 * cov * self.follows[start] * self.follows[end], 0.0)


def smooth(result: xr.Dataset) -> xr.Dataset:
    """The result with phi, delta, psi, compliance and c in hindsight: given all periods.

    It can be plotted and scored like any result. Keep the original for `update`.
    """
    results.check_whole(result)
    rules = results.rules_of(result)
    paths = [population_path(result, k, tracked) for k, tracked in enumerate(rules)]
    table = {}
    for name in ("phi", "delta", "psi"):
        table[f"{name}_mean"] = np.transpose([getattr(path, f"{name}_mean") for path in paths])
        table[f"{name}_sd"] = np.sqrt([getattr(path, f"{name}_var") for path in paths]).T
    table |= labelling.compliance(rules, table["psi_mean"], table["psi_sd"])

    names = [name for name in ("c_mean", "c_sd", "c_dof") if name in result]
    shape = tuple(result.sizes[dim] for dim in ("period", "rule", "entity"))
    cells = {name: np.empty(shape, result[name].dtype) for name in names}
    for k, (tracked, path) in enumerate(zip(rules, paths, strict=True)):
        for name, values in zip(names, entity_paths(result, tracked, path), strict=False):
            cells[name][:, k] = values
    smoothed = result.assign(
        {name: labelling.described(name, BY_RULE, values) for name, values in table.items()}
        | {name: labelling.by_cell(name, values) for name, values in cells.items()}
    )
    smoothed.encoding = {}
    return smoothed.assign_attrs(smoothed="given all periods")


def population_path(result: xr.Dataset, k: int, tracked: Tracked) -> Path:
    def column(name: str) -> Floats:
        return results.table(result, name)[:, k]

    periods = results.periods_of(result)
    terms, seen = tracked.terms(periods, None), column("n_observed") > 0
    if tracked.binary:
        counts = beta.Counts.from_moments(column("psi_mean"), column("psi_sd") ** 2)
        # A dated shift or shock breaks the chain: the counts beyond it are of another regime.
        linked = (terms["restart"] == 0) & (terms["shift"] == 0) & (terms["growth"] == 0)
        decay = linked * tracked.values.discount ** np.array(gaps(periods))
        return _binary_path(counts, column("y_mean"), column("n_observed"), decay)
    # Before its last restart a trend is only a prior, which later data do not inform.
    born = int(np.flatnonzero(terms["restart"])[-1])
    mean, var, gain = column("phi_mean").copy(), column("phi_sd") ** 2, np.zeros(len(periods))
    mean[born:], var[born:], gain[born:] = smoothing.smooth_trend(
        mean[born:], var[born:], terms["shift"][born:], terms["growth"][born:]
    )
    # Given phi, a period's drift depends on that period's mean alone.
    omega2, season = terms["omega2"], terms["season"]
    follows = np.where(seen, column("z_var") / (omega2 + column("z_var")), 1.0)
    delta = season + np.where(seen, (1 - follows) * (column("z") - season - mean), 0.0)
    delta_var = omega2 * follows + (1 - follows) ** 2 * var
    psi_var = omega2 * follows + follows**2 * var
    return Path(mean, var, delta, delta_var, mean + delta, psi_var, gain, follows)


def entity_paths(result: xr.Dataset, tracked: Tracked, path: Path) -> list[Floats]:
    """c's mean, sd and degrees of freedom by (period, entity)."""
    y, due, predicted, updated = map(np.array, zip(*replay(result, tracked), strict=True))
    state, model = updated.transpose(1, 0, 2), tracked.filter
    steps = np.array(gaps(results.periods_of(result)))
    psi, psi_var = path.psi_mean[:, None], path.psi_var[:, None]
    memory = model.persistence if isinstance(model, BinaryFilter) else model.kappa
    for row in (COUNT, TOTAL):
        state[row] += smoothing.future_sums(state[row] - predicted[:, row], memory**steps)
    if isinstance(model, BinaryFilter):
        (mean, sd), dof = model.moments(state, psi, psi_var), np.full(y.shape, np.inf)
    else:
        u, var = smoothing.smooth_deviations(
            state[MEAN], state[VAR], model.persistence**steps, model.gamma2
        )
        left = np.where(np.isnan(y), 1.0, model.noise2 / (predicted[:, VAR] + model.noise2))
        before = result["psi_mean"].sel(rule=tracked.name).values[:, None]
        mean, dof = before + u + left * (psi - before), model.dof(state)
        own = model.scale(state) * var / student.scale(np.ones(()), dof) ** 2
        sd = np.sqrt(own + left**2 * psi_var)
    return [np.where(due, values, np.nan) for values in (mean, sd, dof)]


def _binary_path(counts: beta.Counts, rate: Floats, n: Floats, decay: Floats) -> Path:
    """Add the later periods' outcomes to each period's counts, discounted by their distance."""
    outcomes = np.transpose(beta.Counts(0.0 * n, 0.0 * n).observe(rate, n))
    mean, var = beta.Counts(
        *(np.array(counts) + smoothing.future_sums(outcomes, decay).T)
    ).moments()
    # The gain that a Gaussian filter with the same loss of precision would have.
    zero, gain = np.zeros_like(mean), np.append(decay[1:], 0.0)
    return Path(mean, var, zero, zero, mean, var, gain, zero + 1)
