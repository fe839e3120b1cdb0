"""How good a ranking is, from where it placed the entities whose outcomes are known."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from rsi_seq.analysis.audit.outcomes import Outcomes
from rsi_seq.core.arrays import Floats

SHARES = np.linspace(0, 1, 201)
_ENDS = np.array([0.025, 0.975])


class Places(NamedTuple):
    """Where each audited entity stood in its period's ranking of all those due."""

    ahead: Floats  # the number ranked strictly above it
    tied: Floats  # the number ranked with it, itself included
    among: Floats

    def listed(self, capacity: float) -> Floats:
        """Each one's chance of being on a list of this length, if ties were broken by lot."""
        return np.clip((capacity - self.ahead) / self.tied, 0, 1)


class Comparison(NamedTuple):
    """The AUCs of two rankings of the same audits."""

    first: float
    second: float
    error: float  # the standard error of their difference


def ranked(keys: list[Floats], size: int) -> Floats:
    """The fields of `Places` by entity, from keys by entity: the highest first, and NaN last."""
    table = -np.nan_to_num(np.array([np.zeros(size), *reversed(keys)]), nan=-np.inf)
    order = np.lexsort(table)
    starts = np.flatnonzero(np.r_[True, (table[:, order[1:]] != table[:, order[:-1]]).any(axis=0)])
    counts = np.diff(starts, append=size)
    places = np.full((3, size), float(size))
    places[:2, order] = np.repeat([starts, counts], counts, axis=1)
    return places


def figures(audits: Outcomes, places: Places, length: int) -> dict[str, float]:
    """What `evaluate` reports of a list of this length."""
    listed = places.listed(length)
    weight = audits.weight * listed
    hit_rate, lift = _hit_rate_and_lift(audits, weight, audits.weight - weight)
    ranges = {"hit_rate": hit_rate, "lift": lift, "auc": _auc(audits, places)}
    return {
        f"{name}{end}": value
        for name, (point, lower, upper) in ranges.items()
        for end, value in [
            ("", point),
            ("_lower", min(lower, point)),
            ("_upper", max(upper, point)),
        ]
    } | {
        "mean_outcome": float(np.average(audits.value, weights=weight)),
        "caught": caught(audits, places, length),
        "n_cases": listed.sum(),
    }


def caught(audits: Outcomes, places: Places, length: int) -> float:
    """The outcomes' sum on a list of this length, over that on the best list possible."""
    weight = audits.weight * places.listed(length)
    return float(weight @ audits.value) / (_most(audits, weight) or np.nan)


def _hit_rate_and_lift(audits: Outcomes, on: Floats, off: Floats) -> tuple[Floats, Floats]:
    """Each with its interval. `on` and `off` split each audit's weight: on the list, or off it."""
    base = np.average(audits.finding, weights=on + off)
    share = on.sum() / (on + off).sum()
    rate, size = _rate(audits, on)
    # The two rates are independent, so a grid of their quantiles gives the lift's distribution.
    grid = (np.arange(200) + 0.5) / 200
    hits = _jeffreys(rate, size, grid)[:, None]
    rest = _jeffreys(*_rate(audits, off), grid)
    lifts = np.quantile(hits / (share * hits + (1 - share) * rest), _ENDS)
    return np.r_[rate, _jeffreys(rate, size, _ENDS)], np.r_[rate / base, lifts]


def _rate(audits: Outcomes, weight: Floats) -> tuple[float, float]:
    """The weighted share of findings, and Kish's effective size: (sum of w)² / sum of w²."""
    if not weight.any():
        return 0.0, 0.0
    by_entity = np.bincount(audits.entity, weight)
    return np.average(audits.finding, weights=weight), weight.sum() ** 2 / (by_entity @ by_entity)


def _jeffreys(rate: float, size: float, probabilities: Floats) -> Floats:
    """Quantiles of a rate seen in `size` trials: those of Beta(hits + 1/2, misses + 1/2)."""
    return betaincinv(rate * size + 0.5, max(1 - rate, 0) * size + 0.5, probabilities)


def compare_aucs(audits: Outcomes, first: Places, second: Places) -> Comparison:
    """DeLong's paired comparison."""
    one, its_errors = _auc_and_errors(audits, first)
    other, other_errors = _auc_and_errors(audits, second)
    return Comparison(one, other, float(np.linalg.norm(its_errors - other_errors)))


def _auc_and_errors(audits: Outcomes, places: Places) -> tuple[float, Floats]:
    """The weighted AUC, and each entity's part in its error, whose squares sum to its variance.

    These are the components of DeLong, DeLong and Clarke-Pearson (1988), with an entity's audits
    added together.
    """
    _, step = np.unique((places.ahead + places.tied / 2) / places.among, return_inverse=True)
    found, clear = (weight / weight.sum() for weight in _sides(audits))
    findings_above, clear_above = (
        (np.cumsum(mass) - mass / 2)[step]
        for mass in (np.bincount(step, found), np.bincount(step, clear))
    )
    auc = float(np.clip(clear @ findings_above, 0, 1))
    errors = found * (1 - clear_above - auc) + clear * (findings_above - auc)
    return auc, np.bincount(audits.entity, errors).astype(float)


def _auc(audits: Outcomes, places: Places) -> Floats:
    """The AUC and the ends of its interval.

    That is Jeffreys's interval for a rate of AUC in AUC (1 - AUC) / variance trials.
    """
    if (places.tied == places.among).all():  # a random draw, whose AUC is known
        return np.full(3, 0.5)
    auc, errors = _auc_and_errors(audits, places)
    variance = float(errors @ errors)
    # With few findings DeLong's variance can be far too small, so the rarer side bounds the size.
    rarer = min(_rate(audits, weight)[1] for weight in _sides(audits))
    size = min(auc * (1 - auc) / variance, 3 * rarer) if variance > 1e-20 else rarer
    return np.r_[auc, _jeffreys(auc, size, _ENDS)]


def _sides(audits: Outcomes) -> list[Floats]:
    """Each audit's weight among the findings, and among the others."""
    return [np.where(side, audits.weight, 0) for side in (audits.finding, ~audits.finding)]


def _most(audits: Outcomes, listed: Floats) -> float:
    """What the best lists would find, with as much weight in each period as `listed` has."""
    most = 0.0
    for t in np.unique(audits.period):
        rows = np.flatnonzero(audits.period == t)
        rows = rows[np.argsort(-audits.value[rows])]
        weight = audits.weight[rows]
        room = listed[rows].sum() - (np.cumsum(weight) - weight)
        most += np.clip(room, 0, weight) @ audits.value[rows]
    return most


def gains(audits: Outcomes, places: Places) -> Floats:
    """At each of `SHARES`. Each audit's part accrues evenly over the places that it ties with."""
    start = places.ahead / places.among
    width = places.tied / places.among
    slope = audits.weight * audits.value / (audits.weight @ audits.value) / width
    knots, where = np.unique(np.r_[start, start + width], return_inverse=True)
    slopes = np.cumsum(np.bincount(where, np.r_[slope, -slope]))
    found = np.r_[0, np.cumsum(slopes[:-1] * np.diff(knots))]
    return np.clip(np.interp(SHARES, knots, found), 0, 1)
