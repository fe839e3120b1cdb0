"""A rule with a value for every parameter. Each kind of signal is one subclass, in `kinds/`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from rsi_seq.core import quadrature
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import EntityFilter, Level, SufficientStatistics
from rsi_seq.core.fit_entities import Sample
from rsi_seq.core.fit_trend import Dynamics
from rsi_seq.core.links import Link
from rsi_seq.core.population import LevelFilter, Measurement, Terms
from rsi_seq.core.smoothing import Path
from rsi_seq.language import translatable
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule

PERSISTENCE = 0.8  # by default
NO_SLOPE = translatable(
    "the slope of silence is not identified without lasting differences between entities, so it is "
    "0. To assume one, state it, such as silence = 0.6."
)


@dataclass(frozen=True)
class Parameters:
    """One rule's values. Each field is a variable of the result; `variables.py` describes them."""

    mu: float
    tau2: float
    sigma2: float
    gamma2: float
    persistence: float
    sigma2_bg: float = 1.0
    q2: float = 0.0
    omega2: float = 0.0
    q2_prior: float = 0.0
    omega2_prior: float = 0.0
    data_variance: float = 1.0
    nu: float = np.inf
    kappa: float = 1.0
    dispersion: float = 1.0
    silence: float = 0.0
    strength: float = 1.0
    discount: float = 1.0
    seasonal: tuple[float, ...] = ()
    converged: bool = True
    share_from_prior: bool = False
    at_boundary: bool = False
    notes: str = ""
    m_from: int = 0
    spread_doubt: float = 1.0
    trend_doubt: float = 1.0
    error_shape: str = ""
    signed: bool = False


class History(NamedTuple):
    """One rule's population as it was filtered. Arrays run over periods, under a result's names.

    The sds are the filter's own, before any widening.
    """

    periods: list[Period]
    n_due: Floats
    n_nil: Floats
    n_observed: Floats
    y_mean: Floats
    z: Floats
    z_var: Floats
    phi_mean: Floats
    phi_sd: Floats
    delta_mean: Floats
    delta_sd: Floats
    psi_mean: Floats
    psi_sd: Floats
    m_loading: Floats
    m_precision: Floats
    m_score: Floats
    m_kept: Floats
    m_gain: Floats
    m_offset: Floats
    m_mean: Floats
    m_var: Floats
    m_cov_phi: Floats
    m_cov_psi: Floats
    m_reach: Floats
    carried_mean: Floats
    carried_var: Floats
    carried_m_var: Floats
    carried_m_cov: Floats

    @property
    def reporting(self) -> Floats:
        """The share of the signals expected that came."""
        return self.n_observed / np.maximum(self.n_due - self.n_nil, 1)

    def level(self, t: int) -> Level:
        """What the entities were updated against in period `t`."""
        m = self.m_mean[t], self.m_var[t], self.m_cov_psi[t], self.m_reach[t]
        return Level(self.psi_mean[t], self.psi_sd[t] ** 2, *m)

    def measurement(self, coming: int = 0) -> Measurement:
        """What the signals said, followed by `coming` periods that have none."""
        padded = Measurement._make(
            np.pad(getattr(self, x), (0, coming)) for x in Measurement._fields
        )
        padded.m_kept[len(self.periods) :] = 1.0
        return padded


class Conduct(NamedTuple):
    """The posterior of entities' true compliance, c. The arrays have one shape, any shape."""

    mean: Floats
    sd: Floats
    dof: Floats  # infinite where the posterior is not Student's


class FilterStep(NamedTuple):
    """One period of a rule's entity filters. A run of periods adds a leading axis."""

    y: Floats  # by entity
    due: Bools
    predicted: Floats  # the state before the signal, by (row, entity)
    updated: Floats


class Predictive(Protocol):
    """The distribution of the signals that some entities have yet to give."""

    def quantiles(self, probabilities: Floats) -> Floats:
        """By (probability, entity), on the signal's scale."""

    def risk(self, period: Period) -> Floats:
        """Each entity's probability of being on the wrong side of that period's standard."""

    def expected(self) -> Floats:
        """The centre of each entity's distribution, on the link scale."""

    def deviates(self, y: Floats) -> Floats:
        """Each transformed signal as a standard normal value of the same rank."""

    def signals(self, deviates: Floats) -> Floats:
        """The inverse of `deviates`, on the signal's scale, for an array by (..., entity)."""

    def p_value(self, y: Floats) -> Floats:
        """The probability of a transformed signal at least as far from what was expected."""

    def shift_to(self, centre: Floats) -> Floats:
        """How far, in normal deviates, the distribution must move for `expected` to be `centre`."""


@dataclass(frozen=True)
class RuleModel(ABC):
    """One rule: its name, its law, its parameters, and all that depends on its kind of signal."""

    name: str
    rule: Rule
    parameters: Parameters

    gaussian: ClassVar[bool]  # the level is a Gaussian trend plus drift, which eta can move
    has_standard: ClassVar[bool]  # entities are judged against a standard, not on a yes or no

    @property
    def title(self) -> str:
        """What a reader calls the rule: its title in the current language, or else its name."""
        return self.rule.local_title or self.name

    @classmethod
    @abstractmethod
    def with_defaults(cls, name: str, rule: Rule, n: int, mean: float, variance: float) -> Self:
        """Fill the keys that the rule leaves out, from the moments of its first `n` signals."""

    @abstractmethod
    def fit_entities(self, sample: Sample) -> Self:
        """Estimate the parameters of the entity filter."""

    @abstractmethod
    def fit_level(self, evidence: Measurement, periods: Sequence[Period]) -> Self:
        """Estimate the parameters of the population filter, from evidence by period."""

    @property
    @abstractmethod
    def filter(self) -> EntityFilter:
        """The filter that each entity runs."""

    @property
    def level_filter(self) -> LevelFilter | None:
        """The population's filter, for a level that is not Gaussian."""
        return None

    def z_variance(self, z: float, n: float, reach: float, sums: SufficientStatistics) -> float:
        """The variance of z, the like-for-like mean of `n` signals, given the level and m."""
        v = self.parameters
        return v.dispersion * (1 / sums.weight if reach > 0 else v.sigma2 / n)

    @staticmethod
    def trend_link(rule: Rule) -> Link:
        """What takes a level on the signal's scale to that of the rulebook's mu and tau2."""
        return rule.transform

    def dated_variances(self, period: Period) -> dict[str, Any]:
        """The q2 and the omega2 that dated changes have set by a period, if the kind has them."""
        return {}

    def linear_noises(self, history: History) -> tuple[float, float] | None:
        """For a level that is not Gaussian: Q and R of a Kalman filter that is close to its own."""
        return None

    @abstractmethod
    def predictive(self, state: Floats, *level: Any) -> Predictive:
        """The coming signals, from a predicted state by (row, entity) and a `Level`'s fields."""

    @abstractmethod
    def risk(self, conduct: Conduct, period: Period, psi: float, psi_sd: float) -> Floats:
        """The probability that true compliance is on the wrong side of the standard.

        `psi` and `psi_sd` are the level's mean and sd in that period.
        """

    def shared_variance(self, state: Floats, level: Level) -> Floats:
        """By entity: the variance of its coming signal that is doubt about the whole population."""
        return level.shared(np.zeros(state.shape[1]))

    def gap(self, signal: Floats, standard: float) -> Floats:
        """How far each signal is on the wrong side of the standard; negative on the right side."""
        return standard - signal if self.rule.sign > 0 else signal - standard

    def shortfall_unit(self, psi: float, standard: float) -> float:
        """The scale by which a shortfall is divided, so that rules in different units can be added.

        It is 1 for a share, and otherwise the width of the range that holds the standard and 95% of
        signals at the level `psi`. Here and in a shortfall, `standard` is on the signal's scale.
        """
        return 1.0

    @abstractmethod
    def shortfall(self, state: Floats, level: Level, standard: float, unit: float) -> Floats:
        """By entity: E[max(gap, 0)] / unit for the coming signal, from a predicted state."""

    def shortfall_of(self, quantiles: Floats, standard: float, unit: float) -> Floats:
        """The same for any distribution, from its quantiles at `quadrature.PROBABILITIES`.

        They are by (node, entity). The second half may be left off if none of it falls short.
        """
        gaps = np.maximum(self.gap(quantiles, standard), 0)
        if not self.link.is_share:
            # Through the log link a Student-t has no mean: its tail stops a unit past the median.
            middle = quadrature.NODES // 2
            median = gaps[middle - 1 : middle + 1].sum(axis=0) / 2
            np.minimum(gaps, median + unit, out=gaps)
        return quadrature.mean(gaps) / unit

    @abstractmethod
    def paper_score(self, signal: Floats, period: Period, psi: float, psi_sd: float) -> Floats:
        """The paper's non-compliance score of each signal, or of a silence where it is NaN."""

    @abstractmethod
    def interval(self, conduct: Conduct, probability: float) -> Floats:
        """The lower end, the centre and the upper end on the signal's scale, on a leading axis."""

    @abstractmethod
    def mean_signal(self, conduct: Conduct) -> Floats:
        """The posterior mean of true compliance on the signal's scale."""

    @abstractmethod
    def level_quantiles(self, mean: Floats, var: Floats, probabilities: Floats) -> Floats:
        """By (period, probability), from the level's moments by period. On the link scale."""

    def forecast_level(
        self, history: History | None, levels: list[Level], probabilities: Floats
    ) -> tuple[list[Level], Floats]:
        """The coming levels, from the filter's, and their quantiles by (period, probability).

        `history` is given if the parameters were fitted to it.
        """
        mean, var = np.transpose([level[:2] for level in levels])
        return levels, self.level_quantiles(mean, var, probabilities)

    def level_errors(self, history: History) -> tuple[Floats, Floats]:
        """Each period's z less its forecast from the period before, and the variance of that."""
        unknown = np.full(len(history.periods), np.nan)
        return unknown, unknown

    @abstractmethod
    def smooth_level(self, history: History) -> Path:
        """The population given all periods."""

    @abstractmethod
    def smooth_entities(self, steps: FilterStep, history: History, path: Path) -> Conduct:
        """By (period, entity), given all periods. It may overwrite `steps`."""

    @abstractmethod
    def first_level(self, history: History) -> tuple[float, float]:
        """The mean and the variance of mu that the data alone give."""

    @abstractmethod
    def prior_after(self, history: History) -> dict[str, float]:
        """Rulebook keys for a trend that starts where this one ended."""

    @staticmethod
    @abstractmethod
    def static_quantiles(y: Floats, probabilities: Floats) -> Floats:
        """The quantiles of a fresh draw from the population that gave the transformed `y`."""

    @abstractmethod
    def default_standard(self, law: Rule) -> float:
        """The standard on the link scale, where the law states none."""

    @property
    def link(self) -> Link:
        """The rule's link. Its inverse stops at 0 unless a signal or the standard is negative."""
        below_zero = self.parameters.signed or given(self.rule.standard, 0.0) < 0
        return self.rule.transform if below_zero else self.rule.transform.unsigned()

    def widening(self, name: str) -> float:
        """What the doubt about the parameters multiplies the filter's sd of `name` by."""
        v = self.parameters
        return v.spread_doubt * (v.trend_doubt if name in ("phi", "delta") else 1.0)

    def with_parameters(self, **values: Any) -> Self:
        """A copy with these fields of `Parameters` changed."""
        return replace(self, parameters=replace(self.parameters, **values))

    def slowed(self, stride: float) -> Self:
        """With defaults that hold for each due period, when those are `stride` periods apart."""
        v = self.parameters
        rule = self.rule
        values = {"q2": v.q2 / stride, "q2_prior": v.q2_prior / stride} if rule.q2 is None else {}
        for name, key in ("persistence",) * 2, ("kappa",) * 2, ("discount", "persistence"):
            if getattr(rule, key) is None:
                values[name] = getattr(v, name) ** (1 / stride)
        return self.with_parameters(**values)

    def noted(self, *notes: str) -> Self:
        """A copy with more notes. They are saved in English, and translated when shown."""
        return self.with_parameters(notes="\n".join([self.parameters.notes, *notes]).strip())

    def standard(self, period: Period) -> float:
        """The standard in force in a period, on the link scale."""
        law = self.rule.at(period)
        stated = law.standard
        return self.default_standard(law) if stated is None else float(self.link.forward(stated))

    def dynamics(self, periods: Sequence[Period], previous: Period | None = None) -> Dynamics:
        """How the trend may move into each period, the first of which follows `previous`."""
        befores = [previous, *periods[:-1]]
        rows = [self._transition(*pair) for pair in zip(befores, periods, strict=True)]
        return Dynamics(**{key: np.array([row[key] for row in rows]) for key in Dynamics._fields})

    def dynamics_from_first_signal(
        self, periods: Sequence[Period], measured: Measurement
    ) -> Dynamics:
        """The dynamics for estimating q2, in which the periods before any signal play no part.

        A default mu is the first signals' own mean, so their nearness to it says nothing of q2.
        """
        dynamics = self.dynamics(periods)
        if self.rule.mu is None:
            dynamics.steps[: np.argmax(measured.n_observed > 0) + 1] = 0.0
        return dynamics

    def _transition(self, before: Period | None, period: Period) -> dict[str, float]:
        """One row of `Dynamics`: from `before`, or from the prior if that is None, to `period`."""
        rule = self.rule
        law = self.rule.at(period)
        # The trend is born in the first period, or when the rule starts if that is later.
        start = period if before is None else before
        restart = before is None or not rule.has_started(before)
        while not rule.has_started(start) and start < period:
            start += 1
        origin = rule.at(start) if restart else law
        changes = rule.changes_between(None if restart else before, period)
        walked = [start + step for step in range(1, period.index - start.index + 1)]
        stated = self.dated_variances
        dated = [q2 for step in walked if (q2 := stated(step).get("q2")) is not None]
        gap = 1 if before is None else period.index - before.index
        shares = self.gaussian and not restart and period.index >= self.parameters.m_from
        return {
            "restart": restart,
            "mu": given(origin.mu, self.parameters.mu),
            "tau2": given(origin.tau2, self.parameters.tau2),
            "shift": sum(change.shift for change in changes),
            "steps": float(len(walked) - len(dated)),
            "stated_growth": sum(change.shock for change in changes) + sum(dated, 0.0),
            "stated_omega2": given(stated(period).get("omega2"), np.nan),
            "season": period.season,
            "gap": gap,
            "decay": self.parameters.persistence**gap if shares else 0.0,
        }

    def terms(self, periods: Sequence[Period], previous: Period | None) -> dict[str, Any]:
        """This rule's column of the `Terms` that vary with the law, each by period."""
        v = self.parameters
        dynamics = self.dynamics(periods, previous)
        return {
            "restart": dynamics.restart,
            "mu": dynamics.mu,
            "tau2": dynamics.tau2,
            "pi": np.array([given(self.rule.at(period).pi, 1.0) for period in periods]),
            "shift": dynamics.shift,
            "decay": dynamics.decay,
            "growth": dynamics.growth(v.q2),
            "omega2": dynamics.omega2(v.omega2),
            "season": np.array(v.seasonal)[dynamics.season] if v.seasonal else 0.0 * dynamics.mu,
        }


def given(value: float | None, default: float) -> float:
    """The value that a rulebook states, or else the default."""
    return default if value is None else value


def gaps(periods: Sequence[Period], previous: Period | None = None) -> list[int]:
    """The calendar steps that lead into each period."""
    first = periods[0].index - 1 if previous is None else previous.index
    return np.diff([first, *(period.index for period in periods)]).tolist()


def schedule(
    models: Sequence[RuleModel], periods: Sequence[Period], previous: Period | None, seen: Bools
) -> list[Terms]:
    """The terms of each period. `seen`, by (period, rule), says whether any signal came before."""
    columns = [model.terms(periods, previous) for model in models]
    table: Any = {key: np.stack([column[key] for column in columns], axis=1) for key in columns[0]}
    # A mu taken from the data agrees with that data by construction, and says nothing of eta.
    table["loads"] = seen | np.array([model.rule.mu is not None for model in models])
    constant: Any = {
        "sigma2_bg": np.array([model.parameters.sigma2_bg for model in models]),
        "sign": np.array([model.rule.sign for model in models]),
        "gaussian": np.array([model.gaussian for model in models]),
        "level_filters": {k: own for k, model in enumerate(models) if (own := model.level_filter)},
    }
    return [
        Terms(gap=gap, **constant, **{key: values[t] for key, values in table.items()})
        for t, gap in enumerate(gaps(periods, previous))
    ]
