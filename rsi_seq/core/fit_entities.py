"""Estimate a rule's entity parameters from the filter's own prediction errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, xlogy

from rsi_seq.core import kernels
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import BinaryFilter, GaussianFilter
from rsi_seq.core.optimise import Free, Objective, Point, maximise, refine

PILOT = 4_000  # entities in a first, cheap fit
EVIDENT = 4.0  # the gain in log likelihood at which persistence counts as shown


class Sample(NamedTuple):
    """Some entities of one rule, by (period, entity)."""

    y: Floats
    due: Bools
    gaps: list[int]

    @property
    def counts(self) -> Floats:
        return (~np.isnan(self.y)).sum(axis=1)

    @property
    def repeats(self) -> bool:
        """Whether any entity was compared with others in two periods."""
        return bool(((~np.isnan(self.y[self.counts > 1])).sum(axis=0) > 1).any())

    def pooled_variance(self) -> float:
        """The variance between entities within a period."""
        weights = np.maximum(self.counts - 1, 0)
        return float(weights @ [variance_of(y) for y in self.y] / max(weights.sum(), 1))

    def thinned(self, every: int) -> "Sample":
        return Sample(self.y[:, ::every].copy(), self.due[:, ::every].copy(), self.gaps)


class Fit(NamedTuple):
    filter: GaussianFilter
    persistent: bool  # the data show lasting differences between entities
    converged: bool


def variance_of(y: Floats) -> float:
    """Of the values that are not NaN. It is exactly 0 when they are all equal."""
    y = y[~np.isnan(y)]
    return float(np.var(y - y[0], ddof=1)) if y.size > 1 else 0.0


def fit_gaussian(
    sample: Sample, centre: GaussianFilter, variance: float, *, learn_slope: bool, hold: bool
) -> Fit:
    """The posterior mode under weak priors at `centre`. `variance` is the data's.

    Without lasting differences only sigma2 is identified. The prior then sets gamma2's share,
    unless `hold` keeps the persistence at its centre, which sends gamma2 toward 0.
    """
    search = _Search(sample, centre, variance)
    names = ["sigma2", "share"] if centre.gamma2 > 0 else ["sigma2"]
    if sample.repeats:
        names += ["persistence", "nu", "kappa"]
    elif centre.nu == np.inf:  # one look at each entity says nothing of its volatility
        del search.point["nu"]
    search.run(names)
    persistent = sample.repeats and search.gain_from_persistence() > EVIDENT
    if persistent and learn_slope:
        search.run([*names, "slope"])
    elif hold and sample.repeats and not persistent:
        search.point["persistence"] = search.centres["persistence"]
        search.run([name for name in names if name != "persistence"])
    return Fit(search.found(), persistent, search.converged)


def fit_binary(sample: Sample, centre: BinaryFilter) -> tuple[BinaryFilter, bool]:
    """The posterior mode of the strength and the discount, and whether the search converged."""
    seen, counts = ~np.isnan(sample.y), sample.counts
    rates = (np.nansum(sample.y, axis=1) + 1) / (counts + 2)
    scratch = tuple(np.empty((2, sample.y.shape[1])))

    def log_posterior(point: Point) -> float:
        model = BinaryFilter(float(np.exp(point["strength"])), point["persistence"])
        state = model.start(sample.y.shape[1])
        total = -0.5 * ((point["strength"] - np.log(centre.strength)) / 2) ** 2
        for t, gap in enumerate(sample.gaps):
            model.predict(state, gap)
            p, y = model.rate(state, rates[t])[seen[t]], sample.y[t, seen[t]]
            total += (xlogy(y, p) + xlogy(1 - y, 1 - p)).sum()
            model.update(state, sample.y[t], sample.due[t], (rates[t], 0.0), scratch)
        return float(total + _persistence_prior(model.persistence, centre.persistence))

    free = {"strength": Free(0.0, -5.0, 7.0), "persistence": Free(centre.persistence, 0.0, 1.0)}
    point, converged = maximise(log_posterior, free, counts.sum())
    return BinaryFilter(float(np.exp(point["strength"])), point["persistence"]), converged


def prediction_log_likelihood(model: GaussianFilter, sample: Sample, counts: Floats) -> float:
    """With residuals centred on z. `counts` are the sample's."""
    state = model.start(sample.y.shape[1])
    scratch = tuple(np.empty((2, sample.y.shape[1])))
    total = 0.0
    for y, due, gap, n in zip(*sample, counts, strict=True):
        model.predict(state, gap)
        if n == 0:
            continue
        if model.slope:
            n_due = np.count_nonzero(due)
            # Less the likelihood of random silence, so that a slope of 0 is no special case.
            total -= xlogy(n, n / n_due) + xlogy(n_due - n, 1 - n / n_due)
            total += model.condition(state, y, due, n / n_due)
        sums = model.statistics(state, y, due)
        z = sums.weighted / sums.weight
        if n > 1:
            total += kernels.log_likelihood(y, state, z, model.noise2, 1 / model.nu)
            total -= 0.5 * np.log(sums.weight)  # z used up one degree of freedom
        model.update(state, y, due, (z, 0.0), scratch)
    return total


# Each parameter on its search scale: (prior sd, lowest, highest). sigma2 is relative to the data's.
_SCALES = {
    "sigma2": (2.0, -7.0, 5.0),  # log
    "share": (1.0, -9.0, 9.0),  # logit of gamma2 / sigma2
    "persistence": (np.inf, 0.0, 7.0),  # -log(1 - persistence); its prior is on the plain scale
    "nu": (2.0, -3.0, 8.0),  # log(nu - 2)
    "kappa": (1.5, -5.0, 7.0),  # logit
    "slope": (1.0, -3.0, 3.0),
}
_NU_CENTRE = 30.0


def _persistence_prior(value: float, centre: float) -> float:
    return -0.5 * ((value - centre) / 0.4) ** 2


class _Search:
    """A point on the search scales, improved a few coordinates at a time, in the data's units."""

    def __init__(self, sample: Sample, centre: GaussianFilter, variance: float) -> None:
        self.sample = sample._replace(y=sample.y / np.sqrt(variance))
        self.centre, self.variance, self.converged = centre, variance, True
        sigma2 = centre.gamma2 + centre.noise2
        self.centres = {
            "sigma2": np.log(sigma2 / variance),
            "share": logit(min(centre.gamma2 / sigma2, 0.999)),
            "persistence": -np.log(max(1 - centre.persistence, 1e-3)),
            "nu": np.log((_NU_CENTRE if centre.nu == np.inf else centre.nu) - 2),
            "kappa": logit(np.clip(centre.kappa, 0.01, 0.999)),
            "slope": centre.slope,
        }
        self.point = self.centres | {"sigma2": 0.0}

    def run(self, names: list[str]) -> None:
        whole, size = self._log_posterior(self.sample), self.sample.counts.sum()
        every = self.sample.y.shape[1] // PILOT
        if every > 2 and (few := self.sample.thinned(every)).counts.max() > 1:
            pilot, seen = self._log_posterior(few), few.counts.sum()
            self.point |= maximise(pilot, self._free(names), seen)[0]
            moved, self.converged = refine(whole, self._free(names), size, pilot, seen / size)
        else:
            moved, self.converged = maximise(whole, self._free(names), size)
        self.point |= moved

    def found(self) -> GaussianFilter:
        model = self._filter(self.point)
        return replace(
            model, gamma2=model.gamma2 * self.variance, noise2=model.noise2 * self.variance
        )

    def gain_from_persistence(self) -> float:
        """Judged without silence, whose stated slope would pass for a record."""
        fitted, counts = replace(self._filter(self.point), slope=0.0), self.sample.counts
        without = prediction_log_likelihood(replace(fitted, persistence=0.0), self.sample, counts)
        return prediction_log_likelihood(fitted, self.sample, counts) - without

    def _free(self, names: list[str]) -> dict[str, Free]:
        return {name: Free(self.point[name], *_SCALES[name][1:]) for name in names}

    def _log_posterior(self, sample: Sample) -> Objective:
        counts = sample.counts

        def objective(moved: Point) -> float:
            model = self._filter(self.point | moved)
            prior = sum(((moved[n] - self.centres[n]) / _SCALES[n][0]) ** 2 for n in moved) / -2
            prior += _persistence_prior(model.persistence, self.centre.persistence)
            return prior + prediction_log_likelihood(model, sample, counts)

        return objective

    @staticmethod
    def _filter(point: Point) -> GaussianFilter:
        sigma2 = np.exp(point["sigma2"])
        return GaussianFilter(
            gamma2=float(sigma2 * expit(point["share"])),
            noise2=float(sigma2 * expit(-point["share"])),
            persistence=float(-np.expm1(-point["persistence"])),
            nu=float(2 + np.exp(point.get("nu", np.inf))),
            kappa=float(expit(point["kappa"])),
            slope=float(point["slope"]),
        )
