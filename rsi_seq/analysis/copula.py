"""What an entity's other rules, and its peers, say about a signal that is missing.

Every signal becomes a score: a standard normal value that says how surprising it was. A Gaussian
copula predicts one rule's score from the others. A regression on signals that did arrive then
corrects that prediction and its spread, and gives the shape of its errors.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from rsi_seq.core.arrays import Bools, Floats, kernel
from rsi_seq.tracking.model import Predictive, RuleModel

REACH = 3.5  # scores are clipped here, so that one wild signal cannot carry the others
_MOST_PREDICTORS = 8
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
    def fit(cls, values: Floats, weights: Floats, prior: float) -> Self:
        """The weighted quantiles of a sample, shrunk toward the normal's by `prior` signals."""
        n = weights.sum()
        if n < 10:
            return cls(*_NORMAL)
        order = np.argsort(values)
        ranks = (np.cumsum(weights[order]) - weights[order] / 2) / n
        normal = np.linspace(-1, 1, 21) * -ndtri(2 / n)
        found = np.interp(ndtr(normal), ranks, values[order])
        found += (normal - found) * prior / (n + prior)
        # Past the last quantile that the sample can show, the tails are the normal's.
        return cls(*(np.r_[row[0] - _FAR, row, row[-1] + _FAR] for row in (normal, found)))

    def at(self, normal: Floats) -> Floats:
        return np.interp(normal, self.normal, self.values)

    def score(self, values: Floats) -> Floats:
        return np.clip(np.interp(values, self.values, self.normal), -REACH, REACH)


_NORMAL = Shape(*np.array([[-_FAR, _FAR]] * 2))


class View(NamedTuple):
    """Entities in a period, as they looked some periods before. Arrays are by (rule, entity)."""

    models: Sequence[RuleModel]
    state: Floats  # by (rule, row, entity), predicted to the period
    level: Floats  # by (rule, item, entity): what `RuleModel.predictive` takes after the state
    signal: Floats
    deviate: Floats  # of the signal, net of `lean`; NaN where there is none
    lean: Floats  # how far reporting, or silence, moves the deviate that is expected
    peers: Floats  # the mean deviate of the others in the entity's group

    def predictive(self, k: int, chosen: np.ndarray | slice = slice(None)) -> Predictive:
        return self.models[k].predictive(self.state[k][:, chosen], *self.level[k][:, chosen])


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
        return ndtr(ndtri(self.own.expected()) + self.centre)


class _Clues(NamedTuple):
    """What is known about some cells of one rule, apart from their own signals."""

    rule: int
    cells: np.ndarray  # positions in the view
    own: Predictive
    centre: Floats  # by (cell, term): the copula's prediction, then its corrections
    spread: Floats  # by (cell, term): the terms of the log of the spread
    unexplained: Floats  # the copula's variance


class _Regression(NamedTuple):
    """What turns clues into a distribution. The rules share it, so that each needs few signals."""

    centre: Floats  # the coefficients of `_Clues.centre`
    spread: Floats  # those of `_Clues.spread`, then that of the period's unrest
    probit: Floats  # those of `_Clues.centre` for a yes or a no
    errors: Shape
    unrest: Floats  # by rule: the log of the latest period's errors over the usual

    @classmethod
    def fit(cls, found: list[_Clues], view: View, scores: Floats, age: np.ndarray) -> Self:
        """`scores` is by (rule, entity), and `age` by entity."""
        graded, yes_no, unrest = [], [], np.zeros(len(scores))
        for k, cells, own, centre, spread, unexplained in found:
            weights = _DECAY ** age[cells]
            if view.models[k].link.discrete:
                yes_no.append((centre, ndtri(own.expected()), view.signal[k, cells], weights))
                continue
            squares = np.minimum((scores[k, cells] - centre[:, 0]) ** 2, 6)
            others, unrest[k] = _unrest(squares / unexplained.mean(), age[cells])
            graded.append((centre, np.column_stack([spread, others]), scores[k, cells], weights))
        centre, spread, errors = _fit_scores(*_stacked(graded)) if graded else (*_PRIOR, _NORMAL)
        probit = _fit_probit(*_stacked(yes_no)) if yes_no else _PRIOR[0]
        return cls(centre, spread, probit, errors, unrest)

    def guess(self, clues: _Clues, view: View, marginal: Shape) -> Guess:
        k = clues.rule
        # Silence says less about an entity whose other rules have already spoken.
        lean = view.lean[k, clues.cells] * clues.unexplained
        if view.models[k].link.discrete:
            parts = _NORMAL, clues.centre @ self.probit, np.ones(len(lean))
        else:
            spread = np.exp(clues.spread @ self.spread[:-1] + self.unrest[k] * self.spread[-1])
            parts = self.errors, clues.centre @ self.centre, spread
        return Guess(clues.own, marginal, *parts, lean)


class Copula(NamedTuple):
    """How rules move together, as seen from one number of periods before."""

    marginals: list[Shape]
    correlation: Floats  # by (rule, rule)
    helped: _Regression  # for an entity that reported under another rule
    alone: _Regression  # for one that did not

    @classmethod
    def fit(cls, view: View, usable: Bools, age: np.ndarray) -> Self:
        """Learn from a view's `usable` cells. `age` is how many periods old each entity's are."""
        weights = _DECAY**age
        marginals = [
            _NORMAL if model.link.discrete else Shape.fit(deviate[used], weights[used], 100)
            for model, deviate, used in zip(view.models, view.deviate, usable, strict=True)
        ]
        scores = _scores(marginals, view)
        signs = np.array([model.rule.sign for model in view.models])
        correlation = _correlation(np.where(usable, scores, np.nan), weights, signs)
        helped = _clues(marginals, correlation, view, scores, usable & _helped(view))
        clues = helped, _own_clues(view, usable)
        return cls(marginals, correlation, *(_Regression.fit(c, view, scores, age) for c in clues))

    def guesses(
        self, view: View, wanted: Bools, borrow: bool = True
    ) -> Iterator[tuple[int, np.ndarray, Guess]]:
        """A rule, the positions of some of its `wanted` cells, and their distribution.

        A cell's own signal is never used, so a cell that was reported can test the guess.
        """
        helped = wanted & _helped(view) & borrow
        found = [(self.alone, clues) for clues in _own_clues(view, wanted & ~helped)]
        if helped.any():
            scores = _scores(self.marginals, view)
            borrowed = _clues(self.marginals, self.correlation, view, scores, helped)
            found += [(self.helped, clues) for clues in borrowed]
        for regression, clues in found:
            yield clues.rule, clues.cells, regression.guess(clues, view, self.marginals[clues.rule])


def _helped(view: View) -> Bools:
    """By (rule, entity): whether the entity reported under another rule."""
    seen = ~np.isnan(view.deviate)
    return seen.sum(axis=0) > seen


def _scores(marginals: list[Shape], view: View) -> Floats:
    return np.array([shape.score(row) for shape, row in zip(marginals, view.deviate, strict=True)])


def _stacked(parts: list[tuple[Floats, ...]]) -> list[Floats]:
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _own_clues(view: View, wanted: Bools) -> list[_Clues]:
    """For each rule with `wanted` cells, as if the entities had reported nothing else."""
    found = []
    for k in np.flatnonzero(wanted.any(axis=1)).tolist():
        cells = np.flatnonzero(wanted[k])
        centre, spread = np.zeros((len(cells), 4)), np.zeros((len(cells), 5))
        centre[:, -1], spread[:, 0] = view.peers[k, cells], 1
        found.append(_Clues(k, cells, view.predictive(k, cells), centre, spread, spread[:, 0]))
    return found


def _correlation(scores: Floats, weights: Floats, signs: Floats) -> Floats:
    """Of scores by (rule, entity), with gaps. A pair seldom seen together is taken as typical."""
    seen, filled = 1.0 * ~np.isnan(scores), np.nan_to_num(scores)
    pairs, squares = (seen * weights) @ seen.T, (filled**2 * weights) @ seen.T
    found = (filled * weights) @ filled.T / np.sqrt(squares * squares.T + 1e-12)
    np.fill_diagonal(pairs, 0)
    agree = np.outer(signs, signs)
    typical = agree * (agree * found * pairs).sum() / (pairs.sum() + 2 * _RIDGE)
    found = typical + (found - typical) * pairs / (pairs + 2 * _RIDGE)
    np.fill_diagonal(found, 1)
    # Pairs are measured on different entities, so the matrix need not be positive definite.
    values, vectors = np.linalg.eigh(found)
    return (vectors * np.maximum(values, 0.01)) @ vectors.T


def _clues(
    marginals: list[Shape], correlation: Floats, view: View, scores: Floats, wanted: Bools
) -> list[_Clues]:
    """For each rule with `wanted` cells. `scores` and `wanted` are by (rule, entity)."""
    links = [model.link for model in view.models]
    ratio = np.array([link.is_share and not link.discrete for link in links])
    usual = np.array([link.inverse(view.predictive(k).expected()) for k, link in enumerate(links)])
    found = []
    for k in np.flatnonzero(wanted.any(axis=1)).tolist():
        cells = np.flatnonzero(wanted[k])
        own, order = view.predictive(k, cells), np.argsort(-np.abs(correlation[k]), kind="stable")
        # Ratios share a scale, so those that move with this one can stand in for it as they are.
        r = np.clip(correlation[k], 0.01, 1)
        likeness = np.where(ratio & ratio[k], (r / (1.02 - r)) ** 2, 0.0)
        out = np.empty((6, len(cells)))
        arrays = scores, view.peers, view.signal, usual
        _condition(k, cells, order[order != k], correlation, likeness, *arrays, out)
        mean, unexplained, surprise, peers, stand_in, apart = out
        low, high = (
            marginals[k].score(
                own.deviates(links[k].forward(stand_in + side * np.nan_to_num(apart)))
            )
            for side in (-1, 1)
        )
        pull, several = np.nan_to_num((low + high) / 2 - mean), ~np.isnan(apart)
        apart = np.where(several, np.abs(high - low) / 2, 1.0)
        agreed = np.where(several, pull / (1 + (apart / _AGREEMENT) ** 2), 0.0)
        centre = mean, pull, agreed, peers
        sds = np.log([unexplained, surprise]) / 2
        spread = np.ones(len(cells)), *sds, np.log(np.maximum(apart, 0.03)), several
        found.append(_Clues(k, cells, own, np.array(centre).T, np.array(spread).T, unexplained))
    return found


@kernel
def _condition(
    k: int,
    cells: np.ndarray,
    others: np.ndarray,
    correlation: Floats,
    likeness: Floats,
    scores: Floats,
    peers: Floats,
    signal: Floats,
    usual: Floats,
    out: Floats,
) -> None:
    """Condition rule `k` on the first of the `others` that each entity reported.

    `scores` to `usual` are by (rule, entity). The rows of `out` run over `cells`: the mean and the
    variance of the score; the mean square of the others' scores; what the peers add; and the mean
    and the sd of the other ratios, which are NaN with fewer than one and two of them.
    """
    chosen = np.empty(_MOST_PREDICTORS, np.int64)
    # A Cholesky factor grows a row at a time, beside three vectors that are solved against it.
    factor = np.empty((_MOST_PREDICTORS, _MOST_PREDICTORS))
    solved = np.empty((_MOST_PREDICTORS, 3))
    for cell in range(len(cells)):
        j, n, ratios = cells[cell], 0, 0
        mean, variance, squares, peer = 0.0, correlation[k, k], 0.0, peers[k, j]
        total = first = second = 0.0
        for i in others:
            if n == _MOST_PREDICTORS or np.isnan(scores[i, j]):
                continue
            left, r, z, p = correlation[i, i], correlation[k, i], scores[i, j], peers[i, j]
            for a in range(n):
                entry = correlation[i, chosen[a]]
                for b in range(a):
                    entry -= factor[n, b] * factor[a, b]
                factor[n, a] = entry = entry * factor[a, a]
                left -= entry * entry
                r, z, p = (
                    r - entry * solved[a, 0],
                    z - entry * solved[a, 1],
                    p - entry * solved[a, 2],
                )
            factor[n, n] = inverse = 1 / np.sqrt(left)
            solved[n, 0], solved[n, 1], solved[n, 2] = r, z, p = (
                r * inverse,
                z * inverse,
                p * inverse,
            )
            mean, variance, squares, peer = (
                mean + r * z,
                variance - r * r,
                squares + z * z,
                peer - r * p,
            )
            chosen[n] = i
            n += 1
            if likeness[i] > 0:  # a ratio counts for more if it has been close to this one
                weight = likeness[i] / (0.05 + abs(usual[i, j] - usual[k, j])) ** 2
                value, ratios = min(max(signal[i, j], 0.0), 1.0), ratios + 1
                total, first, second = (
                    total + weight,
                    first + weight * value,
                    second + weight * value**2,
                )
        out[0, cell], out[1, cell] = mean, variance
        out[2, cell], out[3, cell] = (squares + 2) / (n + 2), peer
        out[4, cell] = first / total if ratios else np.nan
        out[5, cell] = (
            np.sqrt(max(second / total - out[4, cell] ** 2, 1e-12)) if ratios > 1 else np.nan
        )


def _unrest(squares: Floats, age: np.ndarray) -> tuple[Floats, float]:
    """The log root mean square of the other errors in each cell's period, and of the latest's."""
    total, count = (np.bincount(age, values) + 10 for values in (squares, None))
    others = (total[age] - squares) / (count[age] - 1)
    return np.log(others) / 2, np.log(total[0] / count[0]) / 2


def _ridge(terms: Floats, weights: Floats, target: Floats, prior: Floats) -> Floats:
    """Weighted least squares of `target` on `terms` by (cell, term), shrunk toward `prior`."""
    weighted = terms.T * weights
    precision = weighted @ terms + _RIDGE * np.eye(len(prior))
    return np.linalg.solve(precision, weighted @ target + _RIDGE * prior)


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
    return centre, spread, Shape.fit(errors, weights, 50)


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
