"""What a silent entity adds to a total, and the errors that the silent have in common."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri, softmax

from rsi_seq.analysis.copula import Guess, View
from rsi_seq.analysis.nowcast import Nowcaster
from rsi_seq.analysis.records import NEVER, SILENCES, Record
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import GaussianFilter, Level
from rsi_seq.core.links import Link
from rsi_seq.tracking.model import Predictive
from rsi_seq.tracking.results.variables import INTERVAL

Z = ndtri(0.5 + INTERVAL / 2)
_NODES = np.arange(-5, 6) * Z / 3  # standard normal values, among them the interval's ends
_MASSES = softmax(-(_NODES**2) / 2)
_LOW, _MEDIAN, _HIGH = 2, 5, 8
# The prior sd of an error that all the silent share, in each one's own sds, by kind of silence. It
# is large with no record, since nothing then says how large entities differ from small ones.
_PRIOR = [0.6 if length == NEVER else 0.2 for length in SILENCES]
_UNSEEN = 0.05  # the sd of a further shared error, which the reporters cannot show


class _Moments(NamedTuple):
    """Of some entities' missing signals, on the signal's scale."""

    mean: Floats
    sd: Floats
    below: Floats  # how far the interval reaches from the mean
    above: Floats


def moments(guess: Guess, link: Link) -> _Moments:
    if link.discrete:
        yes, (low, high) = guess.chance(), guess.signals(_NODES[[_LOW, _HIGH]])
        return _Moments(yes, np.sqrt(yes * (1 - yes)), *np.maximum([yes - low, high - yes], 0))
    values = guess.signals(_NODES)
    low, high = values[_LOW], values[_HIGH]
    if not link.is_share:
        # Student's tails can give an amount an infinite mean, so they are cut at a normal's reach.
        centre, *inner = link.forward(values[[_MEDIAN, _LOW + 1, _HIGH - 1]])
        values = np.clip(values, *link.inverse(centre + 2.5 * (np.array(inner) - centre)))
    mean = _MASSES @ values
    sd = np.sqrt(_MASSES @ (values - mean) ** 2)
    return _Moments(mean, sd, np.maximum(mean - low, 0), np.maximum(high - mean, 0))


class Shared(NamedTuple):
    """The errors that the silent have in common, in their own sds.

    Arrays are by (kind of silence, rule, period, group).
    """

    mean: Floats  # of the error that is common to all
    sd: Floats
    group_mean: Floats  # of a further one, common to a group
    group_sd: Floats

    @classmethod
    def measure(
        cls, caster: Nowcaster, sample: Record, weights: Floats, group: np.ndarray, groups: int
    ) -> Self:
        """Guess the signals that were reported as if they were not, and see how far off they are.

        `weights` is by (rule, period, entity), and `group` by (period, entity).
        """
        out = cls(*np.zeros((4, len(SILENCES), *weights.shape[:2], groups)))
        everyone = np.arange(sample.entities)
        for (t, kind), copula in caster.copulas.items():
            length = min(SILENCES[kind], t)
            view = sample.view(t, everyone, length)
            wanted = (weights[:, t] > 0) & sample.known(t, everyone, length)
            out.sd[kind, :, t] = _PRIOR[kind]
            for k, cells, guess in copula.guesses(view, wanted, borrow=False):
                link, at = view.models[k].link, (kind, k, t)
                mean, sd, _, _ = moments(guess, link)
                error = np.clip(view.signal[k, cells], *link.domain) - mean
                seen = ~np.isnan(error) & (sd > 0)
                errors, stakes = error[seen] / sd[seen], (weights[k, t, cells] * sd)[seen]
                prior = min(_PRIOR[kind] ** 2 + _level_doubt(view, k, cells, guess.own), 1)
                common, variance = _posterior(errors, stakes, np.zeros(len(errors), int), 1, prior)
                out.mean[at], out.sd[at] = common, np.sqrt(variance + _UNSEEN**2)
                among = group[t, cells][seen]
                if groups > 1 and (prior := _within_groups(errors, among)):
                    own, variance = _posterior(errors - common, stakes, among, groups, prior)
                    out.group_mean[at], out.group_sd[at] = own, np.sqrt(variance)
        return out

    def of(self, exposure: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the error in each total, by (rule, period, group).

        `exposure` is the sum of the weight times the sd over the silent, and has this shape.
        """
        mean, sd, own, own_sd = ((exposure * field).sum(axis=0) for field in self)
        # The groups' own corrections are made to cancel, so that groups add up to the whole.
        size = exposure.sum(axis=0)
        share = size / np.maximum(size.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
        excess = share * own.sum(axis=-1, keepdims=True)
        return mean + own - excess, sd**2 + own_sd**2 + excess**2


def _posterior(
    errors: Floats, stakes: Floats, group: np.ndarray, groups: int, prior: float
) -> tuple[Floats, Floats]:
    """By group: the mean and variance of what standardised errors share, given a prior variance."""
    total, squares, weighted = (
        np.bincount(group, values, groups) for values in (stakes, stakes**2, stakes * errors)
    )
    # Unequal stakes count for as many equal ones as would give their mean its precision.
    per_stake = total / np.where(squares > 0, squares, np.inf)
    variance = 1 / (total * per_stake + 1 / prior)
    return variance * per_stake * weighted, variance


def _level_doubt(view: View, k: int, cells: np.ndarray, own: Predictive) -> float:
    """The share of these cells' variance that is doubt about the rule's level."""
    model, level = view.models[k], Level(*view.level[k])
    loading = np.zeros(len(cells))
    if isinstance(entity_filter := model.filter, GaussianFilter):
        loading = entity_filter.loadings(view.state[k][:, cells], level.reach)
    moved = own.deviates(own.expected() + model.rule.sign * np.sqrt(level.shared(loading)))
    return float(np.mean((moved - own.deviates(own.expected())) ** 2))


def _within_groups(errors: Floats, group: np.ndarray) -> float:
    """The correlation between the standardised errors of two entities in one group."""
    errors = np.clip(errors, -4, 4)
    errors -= errors.sum() / max(len(errors), 1)
    count, total = np.bincount(group), np.bincount(group, errors)
    return float(np.clip((total @ total - errors @ errors) / max(count @ (count - 1), 1), 0, 1))
