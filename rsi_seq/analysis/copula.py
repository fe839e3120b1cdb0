"""What an entity's other rules, and its peers, say about a signal that is missing.

Every signal becomes a score: a standard normal value that says how surprising it was. A Gaussian
copula predicts one rule's score from the others. A regression on signals that did arrive then
corrects that prediction and its spread, and gives the shape of its errors.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.model import Predictive, RuleModel

REACH = 3.5  # scores are clipped here, so that one wild signal cannot carry the others
_MOST_PREDICTORS, _WEAKEST = 10, 0.08  # of the other rules that are used, and their correlation
_RIDGE = 20.0  # every prior here is a number of signals
_AGREEMENT = 0.15  # the spread of scores at which an entity's other ratios count as agreeing
_DECAY = 0.85  # of a signal's weight, for each period of its age
_FAR = 40.0
# With no signals to learn from, the copula's own mean and sd are taken as they are.
_PRIOR = np.array([1.0, 0, 0, 0]), np.array([0, 1.0, 0, 0, 0, 0])


class Shape(NamedTuple):
    """A distribution, as its `values` at some standard `normal` values."""

    normal: Floats
    values: Floats

    @classmethod
    def fit(cls, values: Floats, weights: Floats, prior: float, toward: "Shape") -> "Shape":
        """The weighted quantiles of a sample, shrunk by `prior` signals `toward` others."""
        n = weights.sum()
        if n < 10:
            return toward
        order = np.argsort(values)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / n
        normal = np.linspace(-1, 1, 21) * -ndtri(2 / n)
        found = np.interp(ndtr(normal), ranks, values[order])
        found += (toward.at(normal) - found) * prior / (n + prior)
        # Past the last quantile that the sample can show, the tails run parallel to the prior's.
        knots = np.union1d(toward.normal[np.abs(toward.normal) > normal[-1]], normal)
        return cls(knots, toward.at(knots) + np.interp(knots, normal, found - toward.at(normal)))

    def at(self, normal: Floats) -> Floats:
        return np.interp(normal, self.normal, self.values)

    def oriented(self, sign: int) -> "Shape":
        """The distribution of a value times `sign`, which is 1 or -1."""
        return Shape(sign * self.normal[::sign], sign * self.values[::sign])

    def score(self, values: Floats) -> Floats:
        return np.clip(np.interp(values, self.values, self.normal), -REACH, REACH)


_NORMAL = Shape(*np.array([[-_FAR, _FAR]] * 2))


class View(NamedTuple):
    """Entities in a period, as they looked some periods before. Arrays are by (rule, entity)."""

    models: Sequence[RuleModel]
    state: Floats  # by (rule, row, entity), predicted to the period
    level: Floats  # by (rule, field of the level), and by entity if they are in several periods
    signal: Floats
    deviate: Floats  # of the signal, net of `lean`; NaN where there is none
    usual: Floats  # the centre of the signal's distribution
    lean: Floats  # how far reporting, or silence, moves the deviate that is expected
    peers: Floats  # the mean deviate of the others in the entity's group

    def predictive(self, k: int, chosen: np.ndarray | slice = slice(None)) -> Predictive:
        level = self.level[k] if self.level.ndim == 2 else self.level[k][:, chosen]
        return self.models[k].predictive(self.state[k][:, chosen], *level)


class Guess(NamedTuple):
    """The distribution of some entities' signals under one rule. Arrays run over entities."""

    own: Predictive  # from the entity's own record
    marginal: Shape  # of the rule's deviates
    errors: Shape
    centre: Floats  # of the score
    spread: Floats
    lean: Floats

    def signals(self, normal: Floats) -> Floats:
        """By (value, entity): the quantiles that lie at these standard normal values."""
        scores = self.centre + self.spread * self.errors.at(normal)[:, None]
        return self.own.signals(self.marginal.at(scores) + self.lean)

    def chance(self) -> Floats:
        """The probability of a yes, if the signal is a yes or a no."""
        return ndtr(ndtri(self.own.expected()) + self.centre + self.lean)


class _Clues(NamedTuple):
    """What is known about some cells of one rule, apart from their own signals."""

    rule: int
    cells: np.ndarray  # positions in the view
    own: Predictive
    centre: Floats  # by (cell, term): the copula's prediction, then its corrections
    spread: Floats  # by (cell, term): the terms of the log of the spread
    unexplained: Floats  # the copula's variance
    fitted: int  # the number of correlations behind it


class _Regression(NamedTuple):
    """What turns clues into a distribution. The rules share it, so that each needs few signals."""

    centre: Floats  # the coefficients of `_Clues.centre`
    spread: Floats  # those of `_Clues.spread`
    probit: Floats  # those of `_Clues.centre` for a yes or a no
    errors: list[Shape]  # by rule
    widening: Floats  # by rule: what is added to the log of the spread

    @classmethod
    def fit(cls, found: Iterable[_Clues], view: View, scores: Floats, age: np.ndarray) -> Self:
        """`scores` is by (rule, entity), and `age` by entity."""
        graded, yes_no, (unrest, optimism) = {}, [], np.zeros((2, len(scores)))
        for k, cells, own, centre, spread, unexplained, fitted in found:
            weights = _DECAY ** age[cells]
            if view.models[k].link.discrete:
                offset = ndtri(own.expected()) + view.lean[k, cells] * unexplained
                yes_no.append((centre, offset, view.signal[k, cells], weights))
                continue
            squares = np.minimum((scores[k, cells] - centre[:, 0]) ** 2, 6)
            others, unrest[k] = _unrest(squares / unexplained.mean(), age[cells])
            # Errors on the signals that were fitted to are smaller than they will be on others.
            optimism[k] = fitted / (weights.sum() + _RIDGE)
            # The rules share one shape of errors, so each is turned to make a higher score better.
            sign = view.models[k].rule.sign
            spread = np.column_stack([spread, others])
            graded[k] = sign * centre, spread, sign * scores[k, cells], weights
        centre, spread, common = (
            _fit_scores(*_stacked(graded.values())) if graded else (*_PRIOR, _NORMAL)
        )
        errors = [_NORMAL] * len(scores)
        for k, (centres, spreads, actual, weights) in graded.items():
            standardised = (actual - centres @ centre) / np.exp(spreads @ spread)
            own_shape = Shape.fit(standardised, weights, 300, common)
            errors[k] = own_shape.oriented(view.models[k].rule.sign)
        probit = _fit_probit(*_stacked(yes_no)) if yes_no else _PRIOR[0]
        return cls(centre, spread[:-1], probit, errors, spread[-1] * unrest + optimism)

    def guess(self, clues: _Clues, view: View, marginal: Shape) -> Guess:
        k = clues.rule
        # Silence says less about an entity whose other rules have already spoken.
        lean = view.lean[k, clues.cells] * clues.unexplained
        if view.models[k].link.discrete:
            parts = _NORMAL, clues.centre @ self.probit, np.ones(len(lean))
        else:
            spread = np.exp(clues.spread @ self.spread + self.widening[k])
            parts = self.errors[k], clues.centre @ self.centre, spread
        return Guess(clues.own, marginal, *parts, lean)


class _Dependence(NamedTuple):
    """The Gaussian copula itself."""

    marginals: list[Shape]
    correlation: Floats  # by (rule, rule)
    predictors: list[np.ndarray]  # by rule: the others that are used

    def helped(self, reported: Bools) -> Bools:
        """By (rule, entity), as `reported` is: whether the entity gave one of the predictors."""
        return np.array([reported[others].any(axis=0) for others in self.predictors])

    def clues(self, view: View, wanted: Bools) -> Iterator[_Clues]:
        """For each rule with `wanted` cells, which are by (rule, entity) and must be `helped`."""
        if not wanted.any():
            return
        links, seen = [model.link for model in view.models], ~np.isnan(view.deviate)
        ratio = np.array([link.is_share and not link.discrete for link in links])
        scores = np.where(seen, _scores(self.marginals, view), 0.0)
        signal = np.fmin(np.fmax(view.signal, 0), 1)
        signs = np.array([model.rule.sign for model in view.models])
        for k in np.flatnonzero(wanted.any(axis=1)).tolist():
            cells, others = np.flatnonzero(wanted[k]), self.predictors[k]
            own, r = view.predictive(k, cells), self.correlation[k, others]
            flat = others[:, None] * seen.shape[1] + cells
            has, z = seen.take(flat), scores.take(flat)
            slopes = _slopes(self.correlation[np.ix_(others, others)], r, has)
            mean, unexplained = _dot(slopes, z), self.correlation[k, k] - r @ slopes
            peers = view.peers[k, cells] - _dot(slopes, view.peers.take(flat))
            surprise = (_dot(z, z) + 2) / (has.sum(axis=0) + 2)

            # Ratios share a scale, so those that move with this one can stand in for it: as they
            # are, or as 1 - s if the other end is the better. One counts for more if it has been
            # close to this one.
            agree = signs[others] * signs[k]
            alike = ratio[others] & ratio[k] & (agree * r > 0)
            likeness = np.where(alike, (r / (1.02 - np.minimum(agree * r, 1))) ** 2, 0.0)
            given, usual = (
                np.where(agree[:, None] > 0, shares.take(flat), 1 - shares.take(flat))
                for shares in (signal, view.usual)
            )
            distance = 0.05 + np.abs(usual - view.usual[k, cells])
            weights = np.where(has, likeness[:, None] / distance**2, 0.0)
            stand_in, sd = _mean_and_sd(given, weights)
            ends = links[k].forward(stand_in + np.array([-sd, sd]))
            low, high = (self.marginals[k].score(own.deviates(end)) for end in ends)
            pull, several = np.nan_to_num((low + high) / 2 - mean), (weights > 0).sum(axis=0) > 1
            apart = np.where(several, np.abs(high - low) / 2, 1.0)
            agreed = np.where(several, pull / (1 + (apart / _AGREEMENT) ** 2), 0.0)

            sds = np.log([unexplained, surprise, np.maximum(apart, 0.03) ** 2]) / 2
            centre, spread = (mean, pull, agreed, peers), (np.ones(len(cells)), *sds, several)
            yield _Clues(k, cells, own, np.array(centre).T, np.array(spread).T, unexplained, len(r))


class Copula(NamedTuple):
    """How rules move together, as seen from one number of periods before."""

    dependence: _Dependence
    helped: _Regression  # for an entity that reported under a related rule
    alone: _Regression  # for one that did not

    @classmethod
    def fit(cls, view: View, usable: Bools, age: np.ndarray) -> Self:
        """Learn from a view's `usable` cells. `age` is how many periods old each entity's are."""
        weights = _DECAY**age
        marginals = [
            _NORMAL
            if model.link.discrete
            else Shape.fit(deviate[used], weights[used], 100, _NORMAL)
            for model, deviate, used in zip(view.models, view.deviate, usable, strict=True)
        ]
        scores = _scores(marginals, view)
        signs = np.array([model.rule.sign for model in view.models])
        found = _Dependence(
            marginals, *_correlation(np.where(usable, scores, np.nan), weights, signs)
        )
        helped = usable & found.helped(~np.isnan(scores))
        clues = found.clues(view, helped), _own_clues(view, usable)
        return cls(found, *(_Regression.fit(each, view, scores, age) for each in clues))

    def guesses(
        self, view: View, wanted: Bools, borrow: bool = True
    ) -> Iterator[tuple[int, np.ndarray, Guess]]:
        """A rule, the positions of some of its `wanted` cells, and their distribution.

        A cell's own signal is never used, so a cell that was reported can test the guess.
        """
        helped = wanted & self.dependence.helped(~np.isnan(view.signal)) & borrow
        for regression, found in (
            (self.helped, self.dependence.clues(view, helped)),
            (self.alone, _own_clues(view, wanted & ~helped)),
        ):
            for clues in found:
                marginal = self.dependence.marginals[clues.rule]
                yield clues.rule, clues.cells, regression.guess(clues, view, marginal)


def _scores(marginals: list[Shape], view: View) -> Floats:
    return np.array([shape.score(row) for shape, row in zip(marginals, view.deviate, strict=True)])


def _stacked(parts: Iterable[tuple[Floats, ...]]) -> list[Floats]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _own_clues(view: View, wanted: Bools) -> list[_Clues]:
    """For each rule with `wanted` cells, as if the entities had reported nothing else."""
    found = []
    for k in np.flatnonzero(wanted.any(axis=1)).tolist():
        cells = np.flatnonzero(wanted[k])
        centre, spread = np.zeros((len(cells), 4)), np.zeros((len(cells), 5))
        centre[:, -1], spread[:, 0] = view.peers[k, cells], 1
        found.append(_Clues(k, cells, view.predictive(k, cells), centre, spread, spread[:, 0], 0))
    return found


def _correlation(scores: Floats, weights: Floats, signs: Floats) -> tuple[Floats, list[np.ndarray]]:
    """Of scores by (rule, entity), with gaps; and for each rule, those that tell most about it."""
    seen, filled = 1.0 * ~np.isnan(scores), np.nan_to_num(scores)
    pairs, squares = (seen * weights) @ seen.T, (filled**2 * weights) @ seen.T
    found = (filled * weights) @ filled.T / np.sqrt(squares * squares.T + 1e-12)
    np.fill_diagonal(pairs, 0)
    # A pair that is seldom seen together is taken to be like the other pairs.
    agree = np.outer(signs, signs)
    typical = agree * (agree * found * pairs).sum() / (pairs.sum() + 2 * _RIDGE)
    found = typical + (found - typical) * pairs / (pairs + 2 * _RIDGE)
    worth = np.where(np.abs(found) > _WEAKEST, found**2 * pairs, 0.0)
    best = np.argsort(-worth, kind="stable")[:, :_MOST_PREDICTORS]
    np.fill_diagonal(found, 1)
    # Pairs are measured on different entities, so the matrix need not be positive definite.
    values, vectors = np.linalg.eigh(found)
    predictors = [others[row[others] > 0] for row, others in zip(worth, best, strict=True)]
    return (vectors * np.maximum(values, 0.01)) @ vectors.T, predictors


def _slopes(among: Floats, target: Floats, seen: Bools) -> Floats:
    """By (predictor, entity): the regression on the predictors that each entity has `seen`.

    `among` holds their correlations with each other, and `target` those with what is predicted.
    """
    bits = 1 << np.arange(len(target))
    code = bits @ seen
    patterns = np.flatnonzero(np.bincount(code))
    has = (patterns[:, None] & bits) > 0
    matrices = np.where(has[:, None] & has[..., None], among, np.eye(len(target)))
    table = np.zeros((len(target), patterns[-1] + 1))
    table[:, patterns] = np.linalg.solve(matrices, np.where(has, target, 0.0)[..., None]).T[0]
    return table.take(code, axis=1)


def _dot(a: Floats, b: Floats) -> Floats:
    """Over the first of the axes (predictor, entity)."""
    return np.einsum("ij,ij->j", a, b)


def _mean_and_sd(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Over the first of the axes (predictor, entity). Both are NaN where there is no weight."""
    with np.errstate(invalid="ignore"):
        total, weighted = weights.sum(axis=0), weights * values
        mean = weighted.sum(axis=0) / total
        return mean, np.sqrt(np.maximum(_dot(weighted, values) / total - mean**2, 0))


def _unrest(squares: Floats, age: np.ndarray) -> tuple[Floats, float]:
    """The log root mean square of the other errors in each cell's period, and of the latest's."""
    total, count = (np.bincount(age, values) + 10 for values in (squares, None))
    others = (total[age] - squares) / (count[age] - 1)
    return np.log(others) / 2, np.log(total[0] / count[0]) / 2


def _ridge(terms: Floats, weights: Floats, target: Floats, prior: Floats) -> Floats:
    """Weighted least squares of `target` on `terms` by (cell, term), shrunk toward `prior`."""
    weighted = terms.T * weights
    precision = weighted @ terms + _RIDGE * np.eye(len(prior))
    return np.asarray(np.linalg.solve(precision, weighted @ target + _RIDGE * prior), np.float64)


def _fit_scores(
    centres: Floats, spreads: Floats, scores: Floats, weights: Floats
) -> tuple[Floats, Floats, Shape]:
    """A Huber regression whose log spread is linear too. The terms are by (cell, term)."""
    centre, spread = _PRIOR
    # Three steps and no more: where ratios often tie exactly, the spread would go on shrinking.
    for _ in range(3):
        log_sd, error = spreads @ spread, np.abs(scores - centres @ centre)
        expected = np.sqrt(2 / np.pi) * np.exp(log_sd)
        spread = _ridge(spreads, weights, log_sd + np.minimum(error / expected, 5) - 1, _PRIOR[1])
        centre = _ridge(centres, weights / np.maximum(error, 1.2 * expected), scores, _PRIOR[0])
    errors = (scores - centres @ centre) / np.exp(spreads @ spread)
    return centre, spread, Shape.fit(errors, weights, 50, _NORMAL)


def _fit_probit(terms: Floats, offset: Floats, yes: Floats, weights: Floats) -> Floats:
    """A probit regression by Fisher scoring. `terms` is by (cell, term)."""
    found = _PRIOR[0]
    for _ in range(4):
        index = np.clip(offset + terms @ found, -REACH, REACH)
        chance, density = ndtr(index), np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        information = density**2 / (chance * (1 - chance))
        working = terms @ found + (yes - chance) / density
        found = _ridge(terms, weights * information, working, _PRIOR[0])
    return found
