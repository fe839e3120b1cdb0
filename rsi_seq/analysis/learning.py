"""The chance of a finding, learnt from finished audits. It starts from the order by shortfall."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis import features, logistic
from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.features import MAIN_MEASURES, MEASURES, RECORD, Attribute
from rsi_seq.analysis.outcomes import Outcomes
from rsi_seq.analysis.scores import Block, Scorer
from rsi_seq.core.arrays import Bools, Floats, kernel
from rsi_seq.panel.sampling import sampled

_SAMPLE = 20_000  # entities that give each feature's mean and sd
_CLIP = 4.0  # sds, so that no one entity decides a coefficient
# The priors of the intercept and of total shortfall, in log odds for each sd.
_INTERCEPT_VARIANCE, _SLOPE, _SLOPE_VARIANCE = 10.0, 0.7, 0.25**2
_TILT = 0.7  # how much less is expected of a product than of a feature alone


class Drivers(NamedTuple):
    """What raises some entities' chances of a finding."""

    features: list[list[str]]  # for each entity, the one or two that raise it most
    by_rule: Floats  # by (entity, rule), in log odds


@dataclass(frozen=True)
class Learner:
    """A logistic regression on standardised features, or several that share those features.

    A feature's weight may change with total shortfall, where that is above average: what tells
    the worst entities apart need not be what tells the others apart.
    """

    rules: list[str]
    attributes: list[Attribute]
    centre: Floats  # by feature
    scale: Floats  # the inverse of its sd, or 0 if it does not vary
    intercepts: Floats  # by regression
    weights: Floats  # by (regression, the feature alone or its product with shortfall, feature)

    @property
    def variables(self) -> list[str]:
        """Those that a block must hold, with the last `RECORD` periods."""
        return [*AMOUNTS, *(attribute.name for attribute in self.attributes)]

    def log_odds(self, block: Block) -> Floats:
        """By (regression, entity)."""
        z = self._standardised(features.features(self.attributes, block))
        sums = np.zeros((*self.weights.shape[:2], z.shape[1]))
        _weigh(z, self.weights, sums)
        return self.intercepts[:, None] + sums[:, 0] + _excess(z) * sums[:, 1]

    def drivers(self, result: xr.Dataset) -> Drivers:
        """What raises the chance of each of a few entities."""
        raw = _measured(result, self)
        z, rules = self._standardised(raw), len(self.rules)
        raised = z * (self.weights[0, 0, :, None] + self.weights[0, 1, :, None] * _excess(z))
        names = features.labels(self.rules, self.attributes)
        largest = [
            [names[f] for f in np.argsort(-own)[:2] if own[f] > max(own.max() / 4, 0)]
            for own in raised.T
        ]
        by_rule = raised[1 : 1 + len(MEASURES) * rules].reshape(len(MEASURES), rules, z.shape[1])
        # Each rule answers for its share of the total shortfall.
        share = raw[1 : 1 + rules] / np.maximum(raw[0], 1e-12)
        return Drivers(largest, (by_rule.sum(axis=0) + np.abs(raised[0]) * share).T)

    def _standardised(self, raw: np.ndarray) -> np.ndarray:
        """By (feature, entity), with 0 for what is unknown."""
        z: np.ndarray = np.empty(raw.shape, np.float32)
        _standardise(raw, self.centre, self.scale, z)
        # Total shortfall is squeezed and not clipped, so that its own order survives.
        z[0] = _CLIP * np.arcsinh(np.nan_to_num(raw[0] - self.centre[0]) * self.scale[0] / _CLIP)
        return z


def learn(
    result: xr.Dataset,
    outcomes: Outcomes,
    ignored: Collection[str],
    subsets: list[Bools] | None = None,
) -> Learner:
    """Fit one regression to all the outcomes, or one to each subset of them.

    Each audit is described by what was known in its own period.
    """
    periods = outcomes.by_period(result)
    sample = periods[-1][0]
    if result.sizes["entity"] > _SAMPLE:
        sample = sample.isel(entity=sampled(result.get_index("entity"), _SAMPLE))
    attributes = features.attributes_of(sample, ignored)
    blank = Learner(result["rule"].values.tolist(), attributes, *np.empty((4, 0)))
    audited = np.hstack(
        [_measured(known.isel(entity=outcomes.entity[rows]), blank) for known, rows in periods]
    )
    everyone = np.hstack([_measured(sample, blank), audited])
    centre, scale = _moments(everyone[:, ~np.isnan(everyone[0])])
    learner = replace(blank, centre=centre, scale=scale)
    z = learner._standardised(audited)
    mixing, main = _columns(learner, z)
    columns = z.T @ mixing
    design = np.column_stack([np.ones(len(columns)), columns, _excess(z)[:, None] * columns])
    prior, found = _prior(main), outcomes.finding
    subsets = subsets or [np.ones(len(found), bool)]
    fitted = np.array([_fit(design[rows], found[rows], prior) for rows in subsets])
    weights = fitted[:, 1:].reshape(len(fitted), 2, -1) @ mixing.T
    return replace(learner, intercepts=fitted[:, 0], weights=weights)


def _measured(result: xr.Dataset, learner: Learner) -> Floats:
    """The features of the last period, by (feature, entity)."""
    count = len(features.labels(learner.rules, learner.attributes))
    work = partial(features.features, learner.attributes)
    return np.asarray(Scorer(result).map(work, {"feature": count}, RECORD, learner.variables))


def _moments(raw: Floats) -> tuple[Floats, Floats]:
    """Each feature's centre and scale, from values by (feature, entity)."""
    known = np.isfinite(raw)
    count = np.maximum(known.sum(axis=1), 1)
    centre = raw.sum(axis=1, where=known) / count
    sd = np.sqrt(np.square(raw - centre[:, None]).sum(axis=1, where=known) / count)
    return centre, np.divide(1, sd, out=0 * sd, where=sd > 1e-6)


def _columns(learner: Learner, z: Floats) -> tuple[Floats, Bools]:
    """The design's columns as mixtures of features, by (feature, column), and which are main.

    They are total shortfall, each other feature that varies, and each measure summed over the
    rules. The sums let a pattern that all rules share be learnt from few audits. `z` is by
    (feature, audit).
    """
    size, rules, varies = len(z), len(learner.rules), learner.scale > 0
    measure = np.full(size, len(MEASURES))  # total shortfall and the attributes have none
    measure[1 : 1 + len(MEASURES) * rules] = np.arange(len(MEASURES)).repeat(rules)
    sums = (measure[:, None] == np.arange(len(MEASURES))) & varies[:, None]
    sums = sums / np.maximum(np.sqrt(np.square(z.T @ sums).mean(axis=0)), 1)
    wanted = np.r_[True, varies[1:], np.count_nonzero(sums, axis=0) > 1]
    main = np.r_[0, measure[1:], np.arange(len(MEASURES))] < MAIN_MEASURES
    return np.hstack([np.eye(size), sums])[:, wanted], main[wanted]


def _prior(main: Bools) -> logistic.Prior:
    """For the intercept, the columns (total shortfall first), and their products."""
    mean, variance = np.zeros((2, 1 + 2 * len(main)))
    mean[1], variance[:2] = _SLOPE, (_INTERCEPT_VARIANCE, _SLOPE_VARIANCE)
    families = []
    # The main measures alone are a little likelier than every column together.
    for columns, log_weight in (np.r_[main, 0 * main], 0.0), (np.ones(2 * len(main)), -1.0):
        shares = np.r_[0, columns / columns.sum()]
        shares[1] += 0.25  # a wide prior also lets shortfall count for nothing, or the reverse
        families.append(logistic.Family(shares, log_weight))
    return logistic.Prior(mean, variance, families)


def _fit(design: Floats, found: Bools, prior: logistic.Prior) -> Floats:
    """Outcomes that are all alike say how common findings are, and nothing of the order."""
    if 0 < found.sum() < len(found):
        return logistic.fit(design, found, prior)
    log_odds = np.log((found.sum() + 0.5) / ((~found).sum() + 0.5))
    return np.r_[log_odds - (design @ prior.mean).sum() / max(len(found), 1), prior.mean[1:]]


def _excess(z: Floats) -> Floats:
    """By entity, how far total shortfall is above average, from features by (feature, entity)."""
    return _TILT * np.clip(z[0], 0, _CLIP)


@kernel
def _standardise(raw: Floats, centre: Floats, scale: Floats, out: Floats) -> None:
    for f in range(len(raw)):
        mean, factor = centre[f], scale[f]
        for j in range(raw.shape[1]):
            z = (raw[f, j] - mean) * factor
            out[f, j] = min(max(z, -_CLIP), _CLIP) if z == z else 0.0


@kernel
def _weigh(z: Floats, weights: Floats, out: Floats) -> None:
    """A matrix product that, unlike BLAS, gives equal entities equal sums wherever they stand."""
    for m in range(len(weights)):
        for f in range(len(z)):
            alone, product = weights[m, 0, f], weights[m, 1, f]
            for j in range(z.shape[1]):
                out[m, 0, j] += alone * z[f, j]
                out[m, 1, j] += product * z[f, j]
