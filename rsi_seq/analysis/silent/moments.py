"""What a silent entity adds to a total, and the errors that the silent have in common."""

from typing import NamedTuple, Self

import numpy as np

from rsi_seq.analysis.silent.copula import Guess
from rsi_seq.analysis.silent.nowcast import Nowcaster
from rsi_seq.analysis.silent.records import HORIZONS, NO_RECORD, Record, View
from rsi_seq.core import quadrature
from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import Level
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results.variables import INTERVAL

_ENDS = 0.5 + np.array([-INTERVAL, INTERVAL]) / 2
_PROBABILITIES = np.append(quadrature.PROBABILITIES, _ENDS)
# The prior sd of an error that all the silent share, in each one's own sds, by band of horizons.
# It is large with no record, since nothing then says how large entities differ from small ones.
_PRIOR_SD = [0.6 if horizon == NO_RECORD else 0.2 for horizon in HORIZONS]


def moments(guess: Guess, model: RuleModel) -> Floats:
    """By (4, entity): each signal's mean and sd, and its interval's distances below and above."""
    values, (low, high) = np.split(guess.quantiles(_PROBABILITIES), [quadrature.NODES])
    if model.link.discrete:
        mean = guess.chance()
        variance = mean * (1 - mean)
    else:
        mean = quadrature.mean(values)
        variance = quadrature.mean((values - mean) ** 2)
        if not model.gaussian:
            # The quantiles of a count move in steps, which a few nodes measure poorly. The own
            # record's mean is known exactly, and so serves as a control variate.
            plain = quadrature.mean(guess.own.signals(quadrature.DEVIATES[:, None]))
            mean = np.maximum(mean + guess.own.expected() - plain, 0)
            variance = np.maximum(variance, mean)
    return np.array([mean, np.sqrt(variance), *np.maximum([mean - low, high - mean], 0)])


class SharedErrors(NamedTuple):
    """The errors that the silent have in common, in their own sds.

    This is the bias correction of survey sampling's difference estimator, shrunk as a random effect
    for the whole and another for each group. Arrays are by (band, rule, period, group).
    """

    mean: Floats  # of the error that is common to all
    sd: Floats
    group_mean: Floats  # of a further one, common to a group
    group_sd: Floats

    @classmethod
    def measure(
        cls,
        nowcaster: Nowcaster,
        sample: Record,
        weights: Floats,
        group: np.ndarray,
        exposure: Floats,
    ) -> Self:
        """Guess the signals that were reported as if they were not, and see how far off they are.

        `weights` is by (rule, period, entity), `group` by (period, entity), and `exposure` is as in
        `of`. Where it is 0 there is nobody to correct, and nothing is measured.
        """
        out = cls(*np.zeros((4, *exposure.shape)))
        groups = exposure.shape[-1]
        for (t, band), copula in nowcaster.copulas.items():
            exposed = exposure[band, :, t].any(axis=-1, keepdims=True)
            if not exposed.any():
                continue
            view = sample.view(t, sample.everyone, band)
            wanted = exposed & (weights[:, t] > 0) & view.has_record
            out.sd[band, :, t] = _PRIOR_SD[band]
            # The silent are often silent under every rule, so the other rules are hidden too.
            hidden = view._replace(deviate=np.full_like(view.deviate, np.nan))
            for k, cells, guess in copula.guesses(hidden, wanted):
                model = copula.models[k]
                mean, sd, _, _ = moments(guess, model)
                error = np.clip(view.signal[k, cells], *model.link.domain) - mean
                seen = ~np.isnan(error) & (sd > 0)
                errors = error[seen] / sd[seen]
                stakes = (weights[k, t, cells] * sd)[seen]
                prior = min(_PRIOR_SD[band] ** 2 + _level_share(model, view, k, cells, guess), 1)
                common, variance = _posterior(errors, stakes, np.zeros(len(errors), int), 1, prior)
                out.mean[band, k, t] = common
                out.sd[band, k, t] = np.sqrt(variance)
                among = group[t, cells][seen]
                if groups > 1 and (prior := _intraclass_correlation(errors, among)):
                    own, variance = _posterior(errors - common, stakes, among, groups, prior)
                    out.group_mean[band, k, t] = own
                    out.group_sd[band, k, t] = np.sqrt(variance)
        return out

    def of(self, exposure: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the error in each total, by (rule, period, group).

        `exposure` is the sum of the weight times the sd over the silent, by band as well.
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
    """By group: the mean and variance of what standardised errors share, given a prior variance.

    The errors' weighted mean has the precision of Kish's effective size, n = (sum s)^2 / sum s^2
    for stakes s. The variance is then v = 1 / (n + 1 / prior), and the mean is v n times theirs.
    """
    total = np.bincount(group, stakes, groups)
    squares = np.bincount(group, stakes**2, groups)
    per_stake = total / np.where(squares > 0, squares, np.inf)
    variance = 1 / (total * per_stake + 1 / prior)
    return variance * per_stake * np.bincount(group, stakes * errors, groups), variance


def _level_share(model: RuleModel, view: View, k: int, cells: np.ndarray, guess: Guess) -> float:
    """The share of these cells' variance that is doubt about the level, which they all bear."""
    sd = np.sqrt(model.shared_variance(view.state[k][:, cells], Level(*view.level[k, :, 0])))
    centre = guess.own.expected()
    moved = guess.own.deviates(centre + model.rule.sign * sd) - guess.own.deviates(centre)
    return float(np.mean(moved**2))


def _intraclass_correlation(errors: Floats, group: np.ndarray) -> float:
    """The mean product of the centred errors of two entities in one group, from 0 to 1."""
    errors = np.clip(errors, -4, 4)
    errors -= errors.sum() / max(len(errors), 1)
    count = np.bincount(group)
    total = np.bincount(group, errors)
    return float(np.clip((total @ total - errors @ errors) / max(count @ (count - 1), 1), 0, 1))
