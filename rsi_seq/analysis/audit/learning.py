"""The chance of a finding, learnt from outcomes by a ridge logistic regression.

    log odds = a + b z[0] + s top + sum of w[f] z[f] + the effect of each of the entity's categories

z[0] is the standardised total shortfall, and z[f] are the other standardised numbers. The prior
expects b to be positive and the rest to be 0, so with few outcomes the order is that of shortfall.

`top` rises from 0 to 1 as total shortfall goes from its 80% to its 95% quantile. The slope b is set
by the many entities that fall little short. Without a step of their own, the chances of the few
whom a list takes would be extrapolated from those.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import softmax

from rsi_seq.analysis.audit import logistic
from rsi_seq.analysis.audit.features import Features
from rsi_seq.analysis.audit.outcomes import Outcomes
from rsi_seq.analysis.audit.scores import Block
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.entities import sample_entities

_SAMPLE = 20_000  # entities that give each feature's mean and sd, and the categories
_CLIP = 4.0  # sds, so that one mistyped amount cannot put an entity at the top
# The prior, in log odds.
_INTERCEPT_SD = 10**0.5
_SLOPE_MEAN = 0.8  # for each sd of total shortfall
_SLOPE_SD = 0.3
_STEP_SD = 0.7
_TOP = (0.8, 0.95)  # the quantiles between which the step rises
CATEGORY_SD = 0.5
_RIDGE_SDS = np.array([0, 0.4, 0.8, 1.6, 3.2])  # of the sum over all numbers. Each is tried
# With n outcomes, each ridge sd has a prior probability in proportion to exp(-sd * this / n). A
# handful says little about the top of a list, where a pattern found by chance does the most harm.
_SMALL_SAMPLE_PENALTY = 125.0


class Examples(NamedTuple):
    """Audits to learn from, each described by what was known when it was chosen."""

    features: Features
    centre: Floats  # by number: its mean
    scale: Floats  # by number: the inverse of its sd, or 0 if it does not vary
    top: Floats  # the total shortfalls at which the step starts and ends
    rows: Floats  # by (feature, audit)
    found: Bools


class Drivers(NamedTuple):
    """What raises some entities' chances of a finding."""

    features: list[list[str]]  # for each entity, the one or two that raise it most
    by_rule: Floats  # by (entity, rule of the features), in log odds


@dataclass(frozen=True)
class Learner:
    """One regression, or several that share their features. Arrays start with the regression."""

    features: Features
    centre: Floats
    scale: Floats
    top: Floats
    intercepts: Floats
    steps: Floats
    weights: Floats  # by (regression, number)
    effects: list[Floats]  # for each attribute, by (regression, category). The last is for others

    def log_odds(self, result: xr.Dataset) -> Floats:
        """By (regression, entity), in the result's last period."""
        return self.features.map(result, self._of_block, len(self.intercepts))

    def log_odds_of(self, rows: Floats) -> Floats:
        """By (regression, entity), from features by (feature, entity)."""
        # Unlike a matrix product, this sum is the same for equal entities wherever they stand.
        return self.intercepts[:, None] + sum(self._terms(rows))

    def drivers(self, result: xr.Dataset) -> Drivers:
        """What raises the chance of each of a few entities, under the first regression."""
        rows = self.features.of(result)
        raised = np.array([term[0] for term in self._terms(rows)])
        largest = []
        for own, values in zip(raised.T, rows.T, strict=True):
            strong = [f for f in np.argsort(-own)[:2] if own[f] > max(own.max() / 4, 0)]
            largest.append(list(dict.fromkeys(self.features.label(f, values[f]) for f in strong)))
        # Each rule answers for its own measures, and for its share of the total shortfall.
        shortfalls = self.features.by_measure(rows)[0] * self.features.importance[:, None]
        share = shortfalls / np.maximum(rows[0], 1e-12)
        by_rule = self.features.by_measure(raised).sum(axis=0) + np.abs(raised[0]) * share
        return Drivers(largest, by_rule.T)

    def _of_block(self, block: Block) -> Floats:
        return self.log_odds_of(self.features.rows(block))

    def _terms(self, rows: Floats) -> Iterator[Floats]:
        """What each feature adds to the log odds, by (regression, entity)."""
        z = _standardised(rows, self.centre, self.scale)
        yield self.weights[:, :1] * z[0] + self.steps[:, None] * _in_top(rows, self.top)
        for weight, row in zip(self.weights.T[1:], z[1:], strict=True):
            yield weight[:, None] * row
        for effect, codes in zip(self.effects, rows[len(z) :], strict=True):
            yield effect[:, codes.astype(int)]


def examples_of(
    result: xr.Dataset,
    outcomes: Outcomes,
    ignored: Collection[str],
    only: Collection[str] | None = None,
) -> Examples:
    """Describe each audit. Every rule is a feature, and those of `only` make the total."""
    periods = outcomes.by_period(result)
    sample = sample_entities(periods[-1][0], _SAMPLE)
    features = Features.chosen(sample, ignored, only)
    rows = np.hstack([features.of(then.isel(entity=outcomes.entity[own])) for then, own in periods])
    numbers = np.hstack([features.of(sample), rows])[: features.n_numbers]
    numbers = numbers[:, ~np.isnan(numbers[0])]
    centre, scale = _moments(numbers)
    return Examples(features, centre, scale, np.quantile(numbers[0], _TOP), rows, outcomes.finding)


def learn(
    examples: Examples,
    weightings: list[Floats] | None = None,
    category_sd: float = CATEGORY_SD,
    plain: bool = False,
) -> Learner:
    """Fit one regression to the examples, or one for each weighting of them.

    A weight of 0 leaves an example out. A `plain` regression has total shortfall as its only
    feature.
    """
    features, centre, scale, top, rows, found = examples
    z = _standardised(rows, centre, scale)
    sizes = [len(categories) for categories in features.categories.values()]
    indicators = [
        codes == np.arange(size)[:, None] for codes, size in zip(rows[len(z) :], sizes, strict=True)
    ]
    design = np.vstack([np.ones(len(found)), z, *indicators, _in_top(rows, top)]).T
    mean = np.zeros(design.shape[1])
    mean[1] = _SLOPE_MEAN
    audited = design[:, 1 + len(z) : -1].any(axis=0)  # by category. Others need no coefficient
    variances = _prior_variances(scale > 0, np.where(audited, category_sd, 0.0), plain)
    fitted = np.array(
        [
            _averaged(design[weight > 0], found[weight > 0], weight[weight > 0], mean, variances)
            for weight in weightings or [np.ones(len(found))]
        ]
    )
    intercepts, weights, *effects, steps = np.split(fitted, np.cumsum([1, len(z), *sizes]), axis=1)
    effects = [np.pad(effect, [(0, 0), (0, 1)]) for effect in effects]
    return Learner(features, centre, scale, top, intercepts[:, 0], steps[:, 0], weights, effects)


def _prior_variances(varies: Bools, category_sds: Floats, plain: bool) -> Floats:
    """By (ridge sd, column), from which numbers vary and each category's sd."""
    base = np.r_[_INTERCEPT_SD**2, _SLOPE_SD**2, np.zeros(len(varies) + len(category_sds))]
    if plain:
        return base[None]
    base[1 + len(varies) : -1] = category_sds**2
    shares = np.r_[0, varies / max(varies.sum(), 1), np.zeros(len(category_sds) + 1)]
    variances = base + np.square(_RIDGE_SDS)[:, None] * shares
    variances[_RIDGE_SDS > 0, -1] = _STEP_SD**2
    return variances


def _averaged(
    design: Floats, found: Bools, weight: Floats, mean: Floats, variances: Floats
) -> Floats:
    """The coefficients under each prior, averaged by the priors' posterior probabilities."""
    if found.all() or not found.any():
        # Outcomes that are all alike say how common findings are, and nothing of the order.
        log_odds = np.log((found.sum() + 0.5) / ((~found).sum() + 0.5))
        return np.r_[log_odds - (design @ mean).sum() / max(len(found), 1), mean[1:]]
    fits: list[logistic.Fit] = []
    for variance in variances:
        start = fits[-1].coefficients if fits else mean
        fits.append(logistic.fit(design, found, weight, mean, variance, start))
    log_weights = np.array([fit.log_evidence for fit in fits])
    log_weights -= _RIDGE_SDS[: len(fits)] * _SMALL_SAMPLE_PENALTY / weight.sum()
    return softmax(log_weights) @ np.array([fit.coefficients for fit in fits])


def _in_top(rows: Floats, top: Floats) -> Floats:
    """By entity: 0 below the start of the step, 1 above its end, and a straight line between."""
    return np.interp(np.nan_to_num(rows[0]), top, [0, 1])


def _moments(numbers: Floats) -> tuple[Floats, Floats]:
    """The `centre` and `scale` of `Examples`, from values by (number, entity)."""
    known = np.isfinite(numbers)
    count = np.maximum(known.sum(axis=1), 1)
    centre = numbers.sum(axis=1, where=known) / count
    sd = np.sqrt(np.square(numbers - centre[:, None]).sum(axis=1, where=known) / count)
    return centre, np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-6)


def _standardised(rows: Floats, centre: Floats, scale: Floats) -> Floats:
    """The numbers among the features, by (number, entity), with 0 for what is unknown."""
    z = rows[: len(centre)] - centre[:, None]
    z[~np.isfinite(z)] = 0
    z *= scale[:, None]
    # Total shortfall is compressed and not clipped, so that its own order survives.
    z[0] = _CLIP * np.arcsinh(z[0] / _CLIP)
    np.clip(z[1:], -_CLIP, _CLIP, out=z[1:])
    return z
