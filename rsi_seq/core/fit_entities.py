"""Estimate a rule's entity parameters from the filter's own prediction errors."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import BinaryFilter, GaussianFilter
from rsi_seq.core.likelihood import GaussianLikelihood, GaussianValues, Sample, binary_likelihood
from rsi_seq.core.optimise import Objective, curvature, maximise, refine
from rsi_seq.core.poisson import CountFilter, one_step_counts

PILOT = 4_000  # entities in a first, cheap fit
PILOT_CELLS = 40_000  # a long panel needs fewer entities for it, though at least a quarter of those
EVIDENT = 4.0  # the gain in log likelihood at which persistence counts as shown

# Each parameter on its search scale: (prior sd, lowest, highest). sigma2 is relative to the data's.
_SCALES = {
    "sigma2": (2.0, -7.0, 5.0),  # log
    "share": (1.0, -9.0, 9.0),  # logit of gamma2 / sigma2
    "persistence": (np.inf, 0.0, 7.0),  # -log(1 - persistence); its prior is on the plain scale
    "nu": (2.0, -3.0, 8.0),  # log(nu - 2)
    "kappa": (1.5, -5.0, 7.0),  # logit
    "slope": (1.0, -3.0, 3.0),
}
_PERSISTENCE_SD = 0.4  # of its prior
_STRENGTH_SD = 2.0  # of the prior on its log
_NU_CENTRE = 30.0  # of its prior, if the rulebook states none
Point = dict[str, float]


class Fit(NamedTuple):
    """What `fit_gaussian` found."""

    filter: GaussianFilter
    persistent: bool  # the data show lasting differences between entities
    converged: bool


def fit_gaussian(
    sample: Sample, centre: GaussianFilter, variance: float, *, learn_slope: bool, hold: bool
) -> Fit:
    """The posterior mode under weak priors at `centre`. `variance` is the data's.

    Without lasting differences only sigma2 is identified. The prior then sets gamma2's share,
    unless `hold` keeps the persistence at its centre, which sends gamma2 toward 0.
    """
    search = _Search(sample, centre, variance)
    repeats = sample.repeats
    names = ["sigma2", "share"] if centre.gamma2 > 0 else ["sigma2"]
    if repeats:
        names += ["persistence", "nu", "kappa"]
    elif centre.nu == np.inf:  # one look at each entity says nothing of its volatility
        search.point["nu"] = np.inf
    search.run(names)
    persistent = repeats and search.gain_from_persistence() > EVIDENT
    if persistent and learn_slope:
        search.run([*names, "slope"])
    elif hold and repeats and not persistent:
        search.point["persistence"] = search.centres["persistence"]
        search.run([name for name in names if name != "persistence"])
    return Fit(search.found(), persistent, search.converged)


def fit_binary(sample: Sample, centre: BinaryFilter) -> tuple[BinaryFilter, bool]:
    """The posterior mode of the strength and the discount, and whether the search converged."""
    centres = np.array([np.log(centre.strength), centre.persistence])
    sds = np.array([_STRENGTH_SD, _PERSISTENCE_SD])

    def log_posterior(part: Sample, x: Floats) -> tuple[float, Floats]:
        value, gradient = binary_likelihood(part, np.exp(x[0]), x[1])
        gradient[0] *= np.exp(x[0])
        prior_z = (x - centres) / sds
        return value - prior_z @ prior_z / 2, gradient - prior_z / sds

    start = np.array([0.0, centre.persistence])
    bounds = np.array([[-5.0, 7.0], [0.0, 1.0]])
    x, converged = _mode(lambda part: partial(log_posterior, part), sample, start, bounds)
    return BinaryFilter(float(np.exp(x[0])), float(x[1])), converged


def fit_count(sample: Sample, centre: CountFilter) -> tuple[CountFilter, bool]:
    """As `fit_binary`, for a count. The gradient is taken by central differences."""
    centres = np.array([np.log(centre.strength), centre.persistence])
    sds = np.array([_STRENGTH_SD, _PERSISTENCE_SD])
    bounds = np.array([[-7.0, 9.0], [0.0, 1.0]])

    def filter_at(x: Floats) -> CountFilter:
        return replace(centre, strength=float(np.exp(x[0])), persistence=float(x[1]))

    def log_posterior(part: Sample, x: Floats) -> float:
        prior_z = (x - centres) / sds
        counts, expected = one_step_counts(part, filter_at(x))
        return expected.log_likelihood(counts).sum() - prior_z @ prior_z / 2

    def with_gradient(part: Sample, x: Floats) -> tuple[float, Floats]:
        gradient = np.empty(2)
        for i, step in enumerate(1e-5 * np.eye(2)):
            low = np.maximum(x - step, bounds[:, 0])
            high = np.minimum(x + step, bounds[:, 1])
            rise = log_posterior(part, high) - log_posterior(part, low)
            gradient[i] = rise / (high[i] - low[i])
        return log_posterior(part, x), gradient

    x, converged = _mode(lambda part: partial(with_gradient, part), sample, centres, bounds)
    return filter_at(x), converged


def _mode(
    posterior_of: Callable[[Sample], Objective], sample: Sample, start: Floats, bounds: Floats
) -> tuple[Floats, bool]:
    """As `maximise`. A large sample takes a few steps from the mode of a small part of it."""
    size = sample.counts.sum()
    periods, entities = sample.y.shape
    every = entities // int(np.clip(PILOT_CELLS // periods, PILOT // 4, PILOT))
    if every > 2 and (pilot_sample := sample.thinned(every)).counts.max() > 1:
        pilot = posterior_of(pilot_sample)
        seen = pilot_sample.counts.sum()
        start, _ = maximise(pilot, start, bounds, seen)
        hessian = curvature(pilot, start, bounds) * size / seen
        return refine(posterior_of(sample), start, bounds, size, hessian)
    return maximise(posterior_of(sample), start, bounds, size)


class _Search:
    """A point on the search scales, improved a few coordinates at a time, in the data's units."""

    def __init__(self, sample: Sample, centre: GaussianFilter, variance: float) -> None:
        self.whole = GaussianLikelihood(sample._replace(y=sample.y / np.sqrt(variance)))
        self.centre = centre
        self.variance = variance
        self.converged = True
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
        """Move the coordinates called `names` to their mode, and hold the others."""

        def posterior_of(part: Sample) -> Objective:
            likelihood = self.whole if part is self.whole.sample else GaussianLikelihood(part)
            return partial(self._log_posterior, likelihood, names)

        start = np.array([self.point[name] for name in names])
        bounds = np.array([_SCALES[name][1:] for name in names])
        x, self.converged = _mode(posterior_of, self.whole.sample, start, bounds)
        self.point |= zip(names, x.tolist(), strict=True)

    def found(self) -> GaussianFilter:
        """The filter at the present point, in the data's units."""
        at = _values(self.point)
        scaled = at._replace(gamma2=at.gamma2 * self.variance, noise2=at.noise2 * self.variance)
        return replace(self.centre, **scaled._asdict())

    def gain_from_persistence(self) -> float:
        """The log likelihood ratio against a persistence of 0.

        It leaves out silence, whose stated slope would pass for a lasting difference.
        """
        at = _values(self.point)
        return self.whole(at, False)[0] - self.whole(at._replace(persistence=0.0), False)[0]

    def _log_posterior(
        self, likelihood: GaussianLikelihood, names: list[str], x: Floats
    ) -> tuple[float, Floats]:
        """`x` holds the coordinates called `names`, and so does the gradient."""
        at = _values(self.point | dict(zip(names, x.tolist(), strict=True)))
        value, d = likelihood(at, at.slope != 0 or "slope" in names)
        persistence_z = (at.persistence - self.centre.persistence) / _PERSISTENCE_SD
        gradient_by_name = {
            "sigma2": d.gamma2 * at.gamma2 + d.noise2 * at.noise2,
            "share": (d.gamma2 - d.noise2) * at.gamma2 * at.noise2 / (at.gamma2 + at.noise2),
            "persistence": (d.persistence - persistence_z / _PERSISTENCE_SD) * (1 - at.persistence),
            "nu": d.nu * (at.nu - 2) if "nu" in names else 0.0,
            "kappa": d.kappa * at.kappa * (1 - at.kappa),
            "slope": d.slope,
        }
        sds = np.array([_SCALES[name][0] for name in names])
        prior_z = (x - [self.centres[name] for name in names]) / sds
        return value - (prior_z @ prior_z + persistence_z**2) / 2, [
            gradient_by_name[n] for n in names
        ] - prior_z / sds


def _values(point: Point) -> GaussianValues:
    """From the search scales to the filter's own."""
    sigma2 = np.exp(point["sigma2"])
    return GaussianValues(
        gamma2=float(sigma2 * expit(point["share"])),
        noise2=float(sigma2 * expit(-point["share"])),
        persistence=float(-np.expm1(-point["persistence"])),
        nu=float(2 + np.exp(point["nu"])),
        kappa=float(expit(point["kappa"])),
        slope=float(point["slope"]),
    )
