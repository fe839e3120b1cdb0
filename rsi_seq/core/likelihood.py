"""The likelihood of a rule's one-step prediction errors, with its exact gradient.

The Gaussian filter runs forward through the periods and records its predicted states. A backward
sweep then applies the chain rule, which costs about one more run however many parameters there
are. Throughout, `d_x` is the derivative of the log likelihood with respect to x. In the kernels,
every array runs over entities, and the names are those of `kernels.py`.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlogy

from rsi_seq.core.arrays import Bools, Floats, kernel
from rsi_seq.core.filtering import PeriodSignals
from rsi_seq.core.kernels import ROOT_2, ROOT_2PI, condition_on_filing

_NORMAL = 1e12  # degrees of freedom at which a Student-t is a normal, to rounding


class Sample(NamedTuple):
    """Some entities of one rule, by (period, entity). The entities are in a random order."""

    y: Floats
    due: Bools
    gaps: list[int]  # the calendar steps that lead into each period

    @property
    def counts(self) -> Floats:
        """The number of signals in each period."""
        return (~np.isnan(self.y)).sum(axis=1)

    @property
    def repeats(self) -> bool:
        """Whether any entity was compared with others in two periods."""
        return bool(((~np.isnan(self.y))[self.counts > 1].sum(axis=0) > 1).any())

    def pooled_variance(self) -> float:
        """The variance between entities within a period."""
        weights = np.maximum(self.counts - 1, 0)
        return float(weights @ [variance_of(y) for y in self.y] / max(weights.sum(), 1))

    def periods(self) -> Iterator[PeriodSignals]:
        """What each period gives the filters, with the sample's own share that reported."""
        for y, due, gap, n in zip(self.y, self.due, self.gaps, self.counts, strict=True):
            yield PeriodSignals(y, due, gap, n / max(np.count_nonzero(due), 1))

    def thinned(self, every: int) -> "Sample":
        """One entity in `every`, which is a random sample too."""
        return Sample(self.y[:, ::every].copy(), self.due[:, ::every].copy(), self.gaps)


def variance_of(y: Floats) -> float:
    """Of the values that are not NaN. It is exactly 0 when they are all equal."""
    y = y.compress(~np.isnan(y).ravel())
    return float(np.var(y - y[0], ddof=1)) if y.size > 1 else 0.0


class GaussianValues(NamedTuple):
    """The parameters of a `GaussianFilter`, or the derivatives with respect to them."""

    gamma2: float
    noise2: float
    persistence: float
    nu: float
    kappa: float
    slope: float


class _Move(NamedTuple):
    """What takes a predicted state to the next period's."""

    gamma2: float
    noise2: float
    decay: float  # of u, over the gap between the periods
    fade: float  # of the volatility's counts

    @classmethod
    def over(cls, gap: int, at: GaussianValues) -> "_Move":
        """The move across `gap` calendar steps."""
        return cls(at.gamma2, at.noise2, at.persistence**gap, at.kappa**gap)


class GaussianLikelihood:
    """The product of the signals' one-step Student-t densities under a `GaussianFilter`.

    Each period's errors are measured from its own level z, so the trend plays no part.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.counts = sample.counts
        periods, size = sample.y.shape
        n_due = sample.due.sum(axis=1)
        rate = self.counts / np.maximum(n_due, 1)
        self.probits = ndtri(rate)
        self.random_silence = xlogy(self.counts, rate) + xlogy(n_due - self.counts, 1 - rate)
        # What the forward sweep leaves for the backward one.
        self.states = np.empty((periods + 1, 4, size))
        self.logs = np.empty((periods, size))
        self.levels: dict[int, tuple[float, float]] = {}
        self.before_filing: dict[int, Floats] = {}

    def __call__(self, at: GaussianValues, silence: bool) -> tuple[float, GaussianValues]:
        """The log likelihood up to a constant, and its gradient. `silence` counts who reported."""
        at = at._replace(nu=min(at.nu, _NORMAL))
        first = self._forward(at, silence and at.gamma2 > 0)
        second, gradient = self._backward(at)
        return first + second, gradient

    def _forward(self, at: GaussianValues, silence: bool) -> float:
        """Fills the records, and returns the terms that the backward sweep does not compute."""
        signals, due, gaps = self.sample
        value = 0.0
        self.states[0] = [[0.0], [at.gamma2], [0.0], [0.0]]
        self.before_filing.clear()
        scales = np.empty(signals.shape[1])
        for t, (y, gap) in enumerate(zip(signals, [*gaps[1:], 1], strict=True)):
            state = self.states[t]
            if silence and np.isfinite(self.probits[t]):
                self.before_filing[t] = state.copy()
                value += condition_on_filing(y, due[t], tuple(state), *self._filing(t, at))
                value -= self.random_silence[t]  # so that a slope of 0 is no special case
            z, weight = _level(y, state, at.noise2)
            self.levels[t] = z, weight
            _errors(y, state, z, at.noise2, at.nu, self.logs[t], scales)
            # NumPy's logarithms are vectorised, and numba's are not.
            np.log1p(self.logs[t], out=self.logs[t])
            if self.counts[t] > 1:  # z uses up one degree of freedom
                value -= 0.5 * (np.log(scales, out=scales).sum() + math.log(weight))
            _advance(y, state, z, _Move.over(gap, at), self.states[t + 1])
        return value

    def _backward(self, at: GaussianValues) -> tuple[float, GaussianValues]:
        """The terms that `_forward` leaves out, and the gradient, by reverse differentiation."""
        signals, due, gaps = self.sample
        value = d_gamma2 = d_noise2 = d_persistence = d_nu = d_kappa = d_slope = 0.0
        d_state = np.zeros(self.states.shape[1:])
        for t, gap in reversed(list(enumerate([*gaps[1:], 1]))):
            y = signals[t]
            state = self.states[t]
            z, weight = self.levels[t]
            move = _Move.over(gap, at)
            half = 0.5 if self.counts[t] > 1 else 0.0
            d_gamma2 += (1 - move.decay**2) * d_state[1].sum()
            d_decay, d_fade = _advance_back(y, state, z, move, d_state)
            d_persistence += d_decay * gap * at.persistence ** (gap - 1)
            d_kappa += d_fade * gap * at.kappa ** (gap - 1)
            terms, d_dof = _density_back(y, state, at.nu, self.logs[t], half, d_state[2])
            d_z, d_spread, d_F = _update_back(y, state, z, at.noise2, at.nu, half, d_state)
            value = value + terms
            d_nu = d_nu + d_dof + d_spread
            d_noise2 += d_F + _level_back(y, state, z, weight, at.noise2, half, d_z, d_state)
            if t in self.before_filing:
                alpha, beta, inv_nu = self._filing(t, at)
                d_alpha, d_beta, d_scale = _filing_back(
                    y, due[t], self.before_filing[t], alpha, beta, inv_nu, d_state
                )
                d_slope += d_alpha * alpha * at.slope / (1 + at.slope**2) + d_beta / at.gamma2**0.5
                d_gamma2 -= d_beta * beta / (2 * at.gamma2)
                d_nu += d_scale
        d_gamma2 += d_state[1].sum()
        return value, GaussianValues(d_gamma2, d_noise2, d_persistence, d_nu, d_kappa, d_slope)

    def _filing(self, t: int, at: GaussianValues) -> tuple[float, float, float]:
        """The alpha, beta and inv_nu of `condition_on_filing`."""
        return self.probits[t] * math.hypot(1, at.slope), at.slope / at.gamma2**0.5, 1 / at.nu


def binary_likelihood(sample: Sample, strength: float, persistence: float) -> tuple[float, Floats]:
    """The log likelihood of a `BinaryFilter`, and its derivatives by its two parameters."""
    state = np.zeros((4, sample.y.shape[1]))
    chances = np.empty(sample.y.shape[1])
    value = 0.0
    gradient = np.zeros(2)
    for y, gap, n in zip(sample.y, sample.gaps, sample.counts, strict=True):
        rate = (np.count_nonzero(y == 1) + 1) / (n + 2)
        decay = persistence**gap
        slope = gap * persistence ** (gap - 1)
        gradient += _binary_step(y, state, strength, rate, decay, slope, chances)
        value += np.log(chances, out=chances).sum()
    return value, gradient


@kernel
def _level(y: Floats, state: Floats, noise2: float) -> tuple[float, float]:
    """The weighted mean z of y - u, and the sum of the weights."""
    mean = state[0]
    var = state[1]
    weight = weighted = 0.0
    for j in range(len(y)):
        w = (1.0 if y[j] == y[j] else 0.0) / (var[j] + noise2)
        weight += w
        weighted += w * ((y[j] if y[j] == y[j] else 0.0) - mean[j])
    return (weighted / weight if weight else 0.0), weight


@kernel
def _errors(
    y: Floats, state: Floats, z: float, noise2: float, nu: float, ratios: Floats, scales: Floats
) -> None:
    """Fill in the two terms of each Student density that need a logarithm."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    for j in range(len(y)):
        seen = y[j] == y[j]
        dof = nu + count[j]
        scale = (var[j] + noise2) * (nu + total[j])
        ratio = (y[j] - z - mean[j]) ** 2 / scale
        scale *= (dof + 1) ** 2 / ((dof + 2) * dof * dof)
        ratios[j] = ratio if seen else 0.0
        scales[j] = scale if seen else 1.0


@kernel
def _advance(y: Floats, state: Floats, z: float, move: _Move, ahead: Floats) -> None:
    """Update against z, and predict the next period's state into `ahead`."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    gamma2, noise2, decay, fade = move
    next_mean = ahead[0]
    next_var = ahead[1]
    next_count = ahead[2]
    next_total = ahead[3]
    for j in range(len(y)):
        seen = 1.0 if y[j] == y[j] else 0.0
        a = mean[j]
        P = var[j]
        w = seen / (P + noise2)
        error = (y[j] if y[j] == y[j] else 0.0) - z - a
        next_mean[j] = decay * (a + w * P * error)
        next_var[j] = gamma2 + decay * decay * (P * (1 - w * P) - gamma2)
        next_count[j] = fade * (count[j] + seen)
        next_total[j] = fade * (total[j] + w * error * error)


@kernel
def _advance_back(
    y: Floats, state: Floats, z: float, move: _Move, d_state: Floats
) -> tuple[float, float]:
    """Take `d_state` from the next prediction back to the update. Returns d_decay and d_fade."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    d_mean = d_state[0]
    d_var = d_state[1]
    d_count = d_state[2]
    d_total = d_state[3]
    gamma2, noise2, decay, fade = move
    d_decay = d_fade = 0.0
    for j in range(len(y)):
        seen = 1.0 if y[j] == y[j] else 0.0
        a = mean[j]
        P = var[j]
        w = seen / (P + noise2)
        error = (y[j] if y[j] == y[j] else 0.0) - z - a
        d_decay += d_mean[j] * (a + w * P * error)
        d_decay += d_var[j] * 2 * decay * (P * (1 - w * P) - gamma2)
        d_fade += d_count[j] * (count[j] + seen) + d_total[j] * (total[j] + w * error * error)
        d_mean[j] *= decay
        d_var[j] *= decay * decay
        d_count[j] *= fade
        d_total[j] *= fade
    return d_decay, d_fade


@kernel
def _density_back(
    y: Floats, state: Floats, nu: float, logs: Floats, half: float, d_count: Floats
) -> tuple[float, float]:
    """The terms of the densities that depend on the degrees of freedom, and their derivative.

    `half` is 1/2, or 0 in a period whose errors do not count.
    """
    count = state[2]
    value = d_nu = 0.0
    for j in range(len(y)):
        dof = nu + count[j]
        h = half if y[j] == y[j] else 0.0
        # The ratio of gamma functions, by its series at dof + 2, since lgamma is slow.
        i = 1 / (dof + 2)
        series = i * (-1 / 2 + i * i * (1 / 12 - i * i * (1 / 10)))
        d_series = i * i * (1 / 2 - i * i * (1 / 4 - i * i * (1 / 2)))
        value += h * (series - (dof + 1) * logs[j])
        d_dof = h * (d_series + i + 2 / (dof * (dof + 1)) - logs[j])
        d_count[j] += d_dof
        d_nu += d_dof
    return value, d_nu


@kernel
def _update_back(
    y: Floats, state: Floats, z: float, noise2: float, nu: float, half: float, d_state: Floats
) -> tuple[float, float, float]:
    """Take `d_state` from the update back to the prediction. Returns d_z, d_nu and d_noise2."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    d_mean = d_state[0]
    d_var = d_state[1]
    d_total = d_state[3]
    d_z = d_nu = d_noise2 = 0.0
    for j in range(len(y)):
        seen = 1.0 if y[j] == y[j] else 0.0
        P = var[j]
        d_a = d_mean[j]
        d_P = d_var[j]
        w = seen / (P + noise2)
        error = (y[j] if y[j] == y[j] else 0.0) - z - mean[j]
        gain = w * P
        square = w * error * error
        spread = nu + total[j]
        robust_weight = half * (nu + count[j] + 1) / (spread + square)
        d_spread = (robust_weight * square - half * seen) / spread
        d_square = d_total[j] - robust_weight
        d_error = d_a * gain + 2 * d_square * w * error
        d_F = w * (gain * (d_P * P - d_a * error) - d_square * square - half)
        d_mean[j] = d_a - d_error
        d_var[j] = d_P * (1 - 2 * gain) + d_a * w * error + d_F
        d_total[j] += d_spread
        d_z = d_z - d_error
        d_nu = d_nu + d_spread
        d_noise2 = d_noise2 + d_F
    return d_z, d_nu, d_noise2


@kernel
def _level_back(
    y: Floats,
    state: Floats,
    z: float,
    weight: float,
    noise2: float,
    half: float,
    d_z: float,
    d_state: Floats,
) -> float:
    """Add what each entity contributes through z and the sum of the weights. Returns d_noise2."""
    mean = state[0]
    var = state[1]
    d_mean = d_state[0]
    d_var = d_state[1]
    share = 1 / weight if weight else 0.0
    d_noise2 = 0.0
    for j in range(len(y)):
        w = (1.0 if y[j] == y[j] else 0.0) / (var[j] + noise2)
        d_F = share * w * w * (half - d_z * ((y[j] if y[j] == y[j] else 0.0) - z - mean[j]))
        d_mean[j] -= share * w * d_z
        d_var[j] += d_F
        d_noise2 += d_F
    return d_noise2


@kernel
def _filing_back(
    y: Floats, due: Bools, state: Floats, alpha: float, beta: float, inv_nu: float, d_state: Floats
) -> tuple[float, float, float]:
    """Take `d_state` back through `condition_on_filing`. Returns d_alpha, d_beta and d_nu."""
    mean = state[0]
    var = state[1]
    count = state[2]
    total = state[3]
    d_mean = d_state[0]
    d_var = d_state[1]
    d_count = d_state[2]
    d_total = d_state[3]
    d_alpha = d_beta = d_nu = 0.0
    for j in range(len(y)):
        if due[j]:
            g = 1.0 if y[j] == y[j] else -1.0
            over = 1 / (1 + count[j] * inv_nu)
            scale = (1 + total[j] * inv_nu) * over
            P = var[j] * scale
            D = math.sqrt(1 + beta * beta * P)
            x = max(g * (alpha + beta * mean[j]) / D, -35.0)
            h = 2 * math.exp(-0.5 * x * x) / (ROOT_2PI * math.erfc(-x / ROOT_2))
            # The mean moved by g b h, and the variance was multiplied by 1 - m k.
            b = beta * P / D
            m = 1 - 1 / (D * D)
            k = h * (h + x)
            d_b = d_mean[j] * g * h
            d_m = -d_var[j] * var[j] * k
            d_x = h - d_mean[j] * g * b * k - d_var[j] * var[j] * m * (h - k * (2 * h + x))
            d_x = d_x if x > -35.0 else 0.0
            d_D = (2 * d_m / (D * D) - d_x * x - d_b * b) / D
            d_P = beta * (d_b + d_D * beta / 2) / D
            d_alpha += d_x * g / D
            d_beta += (d_x * g * mean[j] + P * (d_b + d_D * beta)) / D
            d_mean[j] += d_x * g * beta / D
            d_var[j] = d_var[j] * (1 - m * k) + d_P * scale
            d_total[j] += d_P * var[j] * inv_nu * over
            d_count[j] -= d_P * P * inv_nu * over
            d_nu += d_P * (var[j] - P) * inv_nu * over
    return d_alpha, d_beta, d_nu


@kernel
def _binary_step(
    y: Floats, state: Floats, strength: float, rate: float, decay: float, slope: float, out: Floats
) -> tuple[float, float]:
    """Predict, put each outcome's probability in `out`, and update. Returns the gradient.

    The state's rows are the trials, the successes, and their derivatives by the persistence.
    `slope` is that of `decay`.
    """
    count = state[0]
    total = state[1]
    count_slope = state[2]
    total_slope = state[3]
    d_strength = d_persistence = 0.0
    for j in range(len(y)):
        seen = 1.0 if y[j] == y[j] else 0.0
        yes = 1.0 if y[j] == 1 else 0.0
        trials = decay * count[j]
        trials_slope = decay * count_slope[j] + slope * count[j]
        ones = decay * total[j]
        ones_slope = decay * total_slope[j] + slope * total[j]
        over = 1 / (strength + trials)
        p = (strength * rate + ones) * over
        sign = 2 * yes - seen
        chance = 1 - yes + sign * p
        out[j] = chance
        d_p = sign * over / chance
        d_strength += d_p * (rate - p)
        d_persistence += d_p * (ones_slope - p * trials_slope)
        count[j] = trials + seen
        total[j] = ones + yes
        count_slope[j] = trials_slope
        total_slope[j] = ones_slope
    return d_strength, d_persistence
