"""Draw how firms truly behave under a rule, and the signals that this gives off."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rsi_seq.core.links import Logit
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.rulebook import Rule
from rsi_seq.simulation.spec import Conduct, Scenario

_LOG_ODDS = Logit(0.0)


class World(NamedTuple):
    """What all rules share: each firm's log size, and shocks that move its whole conduct."""

    scenario: Scenario
    size: NDArray
    shocks: NDArray
    rng: np.random.Generator


class Outcome(NamedTuple):
    """One rule's truth, and what the administration gets to see of it."""

    phi: NDArray
    psi: NDArray
    c: NDArray
    below: NDArray
    signal: NDArray


def draw_outcome(conduct: Conduct, rule: Rule, due: NDArray, world: World) -> Outcome:
    """`due` is by period and entity. Whoever is not due has no conduct and no signal."""
    scenario, rng = world.scenario, world.rng
    link = _LOG_ODDS if rule.transform.discrete else rule.transform
    start = rng.normal(link.forward(conduct.level), scenario.country_spread)
    phi = start + conduct.trend * np.arange(len(due))
    psi = rng.normal(phi, conduct.drift)
    # The population's level is that of the firms first due, whoever enters or leaves later.
    cohort = due[due.any(axis=1).argmax()] | ~due.any()
    u = conduct.size * (world.size - world.size[cohort].mean()) + _habits(conduct, world)
    c = psi[:, None] + u
    if rule.transform.discrete:
        c = link.inverse(c)
        rates = (link.inverse(level[:, None] + u[:, cohort]).mean(axis=1) for level in (phi, psi))
        phi, psi = map(link.forward, rates)
        signal = (rng.random(c.shape) < c).astype(float)
    else:
        signal = link.inverse(rng.normal(c, conduct.noise))
    if rule.link == "logit":
        heaps = [signal < conduct.nothing_below, signal > conduct.in_full_above]
        signal = np.select(heaps, [0.0, 1.0], signal)

    standards = np.array([[rule.at(Period.parse(p)).standard] for p in scenario.periods])
    below = due & (rule.sign * (c - rule.transform.forward(standards)) < 0)
    missed = np.where(below, scenario.silence.non_compliant, scenario.silence.compliant)
    seen = due & (rng.random(c.shape) >= missed)
    return Outcome(phi, psi, np.where(due, c, np.nan), below, np.where(seen, signal, np.nan))


def _habits(conduct: Conduct, world: World) -> NDArray:
    """A stationary autoregression for each firm."""
    own = world.rng.standard_normal(world.shocks.shape)
    u = np.sqrt(conduct.shared) * world.shocks + np.sqrt(1 - conduct.shared) * own
    for period in range(1, len(u)):
        fresh = np.sqrt(1 - conduct.persistence**2) * u[period]
        u[period] = conduct.persistence * u[period - 1] + fresh
    return conduct.spread * u
