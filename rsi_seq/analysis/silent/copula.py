"""What an entity's other rules, and its peers, say about a signal that is missing.

Every signal becomes a score: a standard normal value that says how surprising it was. Under a
Gaussian copula with correlations R, the missing score given the others z is normal, with mean
r' R^-1 z and variance 1 - r' R^-1 r, where r holds its correlations with them. A regression on the
signals that did arrive then calibrates that mean and variance, and gives the errors' distribution.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from rsi_seq.analysis.silent.normal_scores import STANDARD_NORMAL, NormalScores
from rsi_seq.analysis.silent.records import View
from rsi_seq.analysis.silent.regressions import fit_location_scale, fit_probit
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.model import Predictive, RuleModel

_MOST_PREDICTORS = 10  # of the other rules
_WEAKEST = 0.08  # the correlation under which another rule is not worth the time to read
_PRIOR_PAIRS = 40.0  # each correlation is shrunk toward 0 by this many pairs of signals
_AGREEMENT = 0.15  # the spread of scores at which an entity's other ratios count as agreeing


class Guess(NamedTuple):
    """The distribution of some entities' signals under one rule. Arrays run over entities.

    A signal's score is `centre + spread * error`. `marginal` turns that into a deviate, to which
    `shift` is added, and `own` turns the deviate into a signal. The defaults leave `own` as it is.
    """

    own: Predictive  # from the entity's own record
    marginal: NormalScores = STANDARD_NORMAL
    shift: Floats | float = 0.0
    centre: Floats | float = 0.0
    spread: Floats | float = 1.0
    errors: NormalScores = STANDARD_NORMAL

    def quantiles(self, probabilities: Floats) -> Floats:
        """By (probability, entity), on the signal's scale."""
        scores = self.centre + self.spread * self.errors.value(ndtri(probabilities))[:, None]
        return self.own.signals(self.marginal.value(scores) + self.shift)

    def chance(self) -> Floats:
        """The probability of a yes, if the signal is a yes or a no."""
        return ndtr(ndtri(self.own.expected()) + self.centre + self.shift)


class _Terms(NamedTuple):
    """What the calibration knows of some cells of one rule, apart from their own signals."""

    rule: int
    cells: np.ndarray  # positions in the view
    own: Predictive
    shift: Floats  # the view's, times the share of the variance that the other rules leave
    centre: Floats  # by (cell, term): the copula's mean, then what may correct it
    spread: Floats  # by (cell, term): 1, the log of the copula's sd, then what may correct it


class _Calibration(NamedTuple):
    """Coefficients of the `_Terms`. The rules share them, so that each needs few signals."""

    centre: Floats
    spread: Floats
    probit: Floats  # of the terms of the centre, for a yes or a no
    errors: dict[int, NormalScores]  # by rule


class Copula(NamedTuple):
    """How rules move together in one period, as seen from one horizon."""

    models: Sequence[RuleModel]
    marginals: list[NormalScores]  # by rule: the distribution of its deviates
    correlation: Floats  # by (rule, rule)
    predictors: list[np.ndarray]  # by rule: the others that are read
    has_peers: bool
    calibration: _Calibration = _Calibration(np.eye(4)[0], np.eye(4)[1], np.eye(4)[0], {})

    @classmethod
    def fit(cls, models: Sequence[RuleModel], view: View, weights: Floats, has_peers: bool) -> Self:
        """Learn from the signals of a view. `weights` is by entity."""
        usable = view.has_record & ~np.isnan(view.deviate)
        marginals = [
            _marginal(model, deviates[used], weights[used])
            for model, deviates, used in zip(models, view.deviate, usable, strict=True)
        ]
        scores = _scores(marginals, view)
        found = cls(models, marginals, *_correlation(scores, usable, weights), has_peers)
        terms = list(found._terms(view, usable & found.informs(~np.isnan(scores))))
        return found._replace(calibration=found._calibrated(terms, view, scores, weights))

    def informs(self, reported: Bools) -> Bools:
        """By (rule, entity), as `reported` is: where there are peers or a related signal to use."""
        related = np.array([reported[others].any(axis=0) for others in self.predictors])
        return related | self.has_peers

    def guesses(self, view: View, wanted: Bools) -> Iterator[tuple[int, np.ndarray, Guess]]:
        """For each rule with `wanted` cells: its position, theirs, and their distribution.

        A cell's own signal is never used, so a cell that was reported can test the guess.
        """
        informed = wanted & self.informs(~np.isnan(view.deviate))
        for k, alone in enumerate(wanted & ~informed):
            if (cells := np.flatnonzero(alone)).size:
                own = view.predictive(self.models[k], k, cells)
                yield k, cells, Guess(own, self.marginals[k], view.shift[k, cells])
        fit = self.calibration
        for k, cells, own, shift, centre, spread in self._terms(view, informed):
            if self.models[k].link.discrete:
                guess = Guess(own, STANDARD_NORMAL, shift, centre @ fit.probit)
            else:
                # A count's scores tie, so a fitted spread would be narrow. It keeps the copula's.
                log_sd = spread @ fit.spread if self.models[k].gaussian else spread[:, 1]
                errors = fit.errors.get(k, STANDARD_NORMAL)
                mean = centre @ fit.centre
                guess = Guess(own, self.marginals[k], shift, mean, np.exp(log_sd), errors)
            yield k, cells, guess

    def _calibrated(
        self, terms: list[_Terms], view: View, scores: Floats, weights: Floats
    ) -> _Calibration:
        """The calibration that best predicts the signals of the cells that `terms` describe."""
        fit = self.calibration._replace(errors={})
        graded = {}
        yes_no = []
        for k, cells, own, shift, centre, spread in terms:
            if self.models[k].link.discrete:
                offset = ndtri(own.expected()) + shift
                yes_no.append((centre, offset, view.signal[k, cells], weights[cells]))
            else:
                # A score is net of the whole shift, and a guess adds back only this part of it.
                actual = scores[k, cells] + view.shift[k, cells] - shift
                graded[k] = (centre, spread, actual, weights[cells])
        if yes_no:
            fit = fit._replace(probit=fit_probit(*map(np.concatenate, zip(*yes_no, strict=True))))
        if graded:
            pooled = map(np.concatenate, zip(*graded.values(), strict=True))
            fit = _Calibration(*fit_location_scale(*pooled), fit.probit, {})
        for k, (centre, spread, actual, weight) in graded.items():
            if self.models[k].gaussian:
                standardised = (actual - centre @ fit.centre) / np.exp(spread @ fit.spread)
                fit.errors[k] = NormalScores.fit(standardised, weight)
        return fit

    def _terms(self, view: View, wanted: Bools) -> Iterator[_Terms]:
        """For each rule with `wanted` cells, which are by (rule, entity)."""
        scores = _scores(self.marginals, view) if wanted.any() else view.deviate
        for k in np.flatnonzero(wanted.any(axis=1)).tolist():
            cells = np.flatnonzero(wanted[k])
            others = self.predictors[k]
            own = view.predictive(self.models[k], k, cells)
            given = scores[others].take(cells, axis=1)
            seen = ~np.isnan(given)
            correlations = self.correlation[k, others]
            slopes = _slopes(self.correlation[np.ix_(others, others)], correlations, seen)
            mean = (slopes * np.where(seen, given, 0.0)).sum(axis=0)
            variance = self.correlation[k, k] - correlations @ slopes
            # The part of the peers' news that the entity's other rules have not already given.
            peers = view.peers[k, cells] - (slopes * view.peers[others][:, cells]).sum(axis=0)
            signals = view.signal[others].take(cells, axis=1)
            score, sd, several = self._stand_in(k, own, signals, seen)
            excess = np.nan_to_num(score - mean)
            agreed = several * excess / (1 + (sd / _AGREEMENT) ** 2)
            centre = np.array([mean, excess, agreed, peers])
            spread = np.array([np.ones(len(cells)), np.log(variance) / 2, np.log(sd), several])
            yield _Terms(k, cells, own, view.shift[k, cells] * variance, centre.T, spread.T)

    def _stand_in(
        self, k: int, own: Predictive, signals: Floats, seen: Bools
    ) -> tuple[Floats, Floats, Bools]:
        """The score that a ratio would have if it equalled the entity's other ratios.

        Ratios share a scale, so those that move with rule `k` can stand in for it: as they are, or
        as 1 - s if the other end is the better. Each weighs (r / (1.02 - r))^2 for a correlation r.
        `signals` and `seen` are by (predictor, entity).

        Returns:
            The score, or NaN with no stand-in; its sd among the stand-ins, or 1 with fewer than
            two; and whether there are two or more.
        """
        model = self.models[k]
        is_ratio = np.array([m.link.is_share and not m.link.discrete for m in self.models])
        others = self.predictors[k]
        direction = model.rule.sign * np.array([m.rule.sign for m in self.models])[others]
        r = np.clip(direction * self.correlation[k, others], 0, 1) * is_ratio[others] * is_ratio[k]
        weights = seen * (r[:, None] / (1.02 - r[:, None])) ** 2
        ratios = 0.5 + direction[:, None] * (np.fmin(np.fmax(signals, 0), 1) - 0.5)
        with np.errstate(invalid="ignore"):
            mean = (weights * ratios).sum(axis=0) / weights.sum(axis=0)
            sd = np.sqrt((weights * (ratios - mean) ** 2).sum(axis=0) / weights.sum(axis=0))
        low = self.marginals[k].score(own.deviates(model.link.forward(mean - sd)))
        high = self.marginals[k].score(own.deviates(model.link.forward(mean + sd)))
        several = np.count_nonzero(weights, axis=0) > 1
        return (low + high) / 2, np.where(several, np.fmax((high - low) / 2, 0.03), 1.0), several


def _marginal(model: RuleModel, deviates: Floats, weights: Floats) -> NormalScores:
    """The distribution of a rule's deviates. Those of whole numbers have no shape to learn."""
    return NormalScores.fit(deviates, weights) if model.gaussian else STANDARD_NORMAL


def _scores(marginals: list[NormalScores], view: View) -> Floats:
    """By (rule, entity), and NaN where there is no signal."""
    return np.array([own.score(row) for own, row in zip(marginals, view.deviate, strict=True)])


def _correlation(scores: Floats, usable: Bools, weights: Floats) -> tuple[Floats, list[np.ndarray]]:
    """The scores' correlations over complete pairs, and for each rule those that tell most of it.

    Pairs are measured on different entities, so the matrix need not be positive definite. Its
    eigenvalues are therefore raised to 0.01 at the least.
    """
    filled = np.where(usable, scores, 0.0)
    pairs = (usable * weights) @ usable.T
    squares = (filled**2 * weights) @ usable.T
    found = (filled * weights) @ filled.T / np.sqrt(squares * squares.T + 1e-12)
    np.fill_diagonal(pairs, 0)
    found *= pairs / (pairs + _PRIOR_PAIRS)
    worth = np.where(np.abs(found) > _WEAKEST, found**2 * pairs, 0.0)
    best = np.argsort(-worth, kind="stable")[:, :_MOST_PREDICTORS]
    predictors = [others[row[others] > 0] for row, others in zip(worth, best, strict=True)]
    np.fill_diagonal(found, 1)
    values, vectors = np.linalg.eigh(found)
    return (vectors * np.maximum(values, 0.01)) @ vectors.T, predictors


def _slopes(among: Floats, target: Floats, seen: Bools) -> Floats:
    """By (predictor, entity): R^-1 r over the predictors that each entity has `seen`, or else 0.

    `among` is R, their correlations with each other, and `target` is r. The system is solved once
    for each pattern of predictors, which is coded as the bits of an integer.
    """
    bits = 1 << np.arange(len(target))
    code = bits @ seen
    patterns = np.flatnonzero(np.bincount(code))
    has = (patterns[:, None] & bits) > 0
    matrices = np.where(has[:, None] & has[..., None], among, np.eye(len(target)))
    table = np.zeros((len(target), patterns[-1] + 1))
    table[:, patterns] = np.linalg.solve(matrices, np.where(has, target, 0.0)[..., None]).T[0]
    return table.take(code, axis=1)
