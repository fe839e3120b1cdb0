"""A rulebook with a value for every parameter: all that is needed to filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.core.entities import BinaryFilter, EntityFilter, GaussianFilter
from rsi_seq.core.fit_trend import Course
from rsi_seq.core.population import Terms
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule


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


@dataclass(frozen=True)
class Tracked:
    """One rule: its name, its law and its parameters."""

    name: str
    rule: Rule
    values: Parameters

    @property
    def binary(self) -> bool:
        return self.rule.link == "binary"

    @property
    def filter(self) -> EntityFilter:
        return (
            BinaryFilter(self.values.strength, self.values.persistence)
            if self.binary
            else (self.gaussian)
        )

    @property
    def gaussian(self) -> GaussianFilter:
        v = self.values
        noise2 = max(v.sigma2 - v.gamma2, 1e-12 * v.sigma2)  # an exact signal would divide 0 by 0
        slope = v.silence * self.rule.sign
        return GaussianFilter(v.gamma2, noise2, v.persistence, v.nu, v.kappa, slope)

    def with_values(self, **values: object) -> Tracked:
        return replace(self, values=replace(self.values, **values))  # type: ignore[arg-type]

    def noted(self, note: str) -> Tracked:
        return self.with_values(notes=f"{self.values.notes}\n{note}".strip())

    def standard(self, period: Period) -> float:
        """On the link scale."""
        law = self.rule.at(period)
        if law.standard is not None:
            return float(law.transform.forward(law.standard))
        return 0.5 if self.binary else given(law.mu, self.values.mu)

    def course(self, periods: Sequence[Period], previous: Period | None = None) -> Course:
        """How the trend may move into each period, the first of which follows `previous`."""
        befores = [previous, *periods[:-1]]
        rows = [self._passage(*pair) for pair in zip(befores, periods, strict=True)]
        return Course(*(np.array(column) for column in zip(*rows, strict=True)))

    def _passage(self, before: Period | None, period: Period) -> tuple[float, ...]:
        rule, law = self.rule, self.rule.at(period)
        # The trend is born in the first period, or when the rule starts if that is later.
        start = period if before is None else before
        restart = before is None or not rule.has_started(before)
        while not rule.has_started(start) and start < period:
            start += 1
        origin = rule.at(start) if restart else law
        changes = rule.changes_between(None if restart else before, period)
        walked = [start + step for step in range(1, period.index - start.index + 1)]
        dated = [q2 for step in walked if (q2 := rule.amendments(step).get("q2")) is not None]
        return (
            restart,
            given(origin.mu, self.values.mu),
            given(origin.tau2, self.values.tau2),
            sum(change.shift for change in changes),
            float(len(walked) - len(dated)),
            sum(change.shock for change in changes) + (0.0 if self.binary else sum(dated)),
            given(None if self.binary else rule.amendments(period).get("omega2"), np.nan),
            period.season,
        )

    def terms(self, periods: Sequence[Period], previous: Period | None) -> dict[str, Floats]:
        """This rule's column of the `Terms` that vary with the law."""
        v, course = self.values, self.course(periods, previous)
        return {
            "restart": course.restart,  # type: ignore[dict-item]
            "mu": course.mu,
            "tau2": course.tau2,
            "pi": np.array([given(self.rule.at(period).pi, 1.0) for period in periods]),
            "shift": course.shift,
            "growth": course.growth(v.q2),
            "omega2": course.omega2(v.omega2),
            "season": np.array(v.seasonal)[course.season] if v.seasonal else 0.0 * course.mu,
        }


def given(value: float | None, default: float) -> float:
    return default if value is None else value


def gaps(periods: Sequence[Period], previous: Period | None = None) -> list[int]:
    """The calendar steps that lead into each period."""
    first = periods[0].index - 1 if previous is None else previous.index
    return np.diff([first, *(period.index for period in periods)]).tolist()


def schedule(
    rules: Sequence[Tracked], periods: Sequence[Period], previous: Period | None, seen: Bools
) -> list[Terms]:
    """The terms of each period. `seen`, by (period, rule), says whether any signal came before."""
    columns = [tracked.terms(periods, previous) for tracked in rules]
    table = {key: np.stack([column[key] for column in columns], axis=1) for key in columns[0]}
    # A mu taken from the data agrees with that data by construction, and says nothing of eta.
    loads = seen | np.array([tracked.rule.mu is not None for tracked in rules])
    binary = np.array([tracked.binary for tracked in rules])
    discount = np.array([tracked.values.discount for tracked in rules])
    sigma2_bg = np.array([tracked.values.sigma2_bg for tracked in rules])
    return [
        Terms(
            gap=gap,
            sigma2_bg=sigma2_bg,
            binary=binary,
            discount=discount**gap,
            loads=loads[t],
            **{key: values[t] for key, values in table.items()},  # type: ignore[arg-type]
        )
        for t, gap in enumerate(gaps(periods, previous))
    ]
