"""A synthetic register: firms that enter, grow and close."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rsi_seq.simulation.spec import Scenario

ROW = ("period", "entity")


def draw_register(scenario: Scenario, rng: np.random.Generator) -> tuple[xr.Dataset, NDArray]:
    """What the administration knows of each firm, and the log of each one's starting turnover."""
    firms, shape = scenario.firms, (len(scenario.periods), scenario.entities)
    segments = list(scenario.segments.values())
    segment = _pick([one.share for one in segments], scenario.entities, rng)
    office = _pick(list(scenario.offices.values()), scenario.entities, rng)
    median, spread = np.array([(one.median, one.spread) for one in segments])[segment].T
    size = rng.normal(np.log(median), spread, scenario.entities)

    growth = rng.normal(firms.growth, firms.growth_sd, shape)
    turnover = np.exp(size + growth.cumsum(axis=0) - growth[0])
    amounts = {
        "turnover": turnover,
        "profit": turnover * rng.normal(firms.margin, firms.margin_sd, shape),
        "payroll": turnover * firms.wage_share * rng.lognormal(0.0, 0.3, scenario.entities),
    }
    entered, closed = _lives(scenario, rng)
    register = {
        "segment": ("entity", np.array(list(scenario.segments), dtype=object)[segment]),
        "office": ("entity", np.array(list(scenario.offices), dtype=object)[office]),
        "status": (ROW, np.select([closed, entered], ["closed", "active"], "").astype(object)),
        **{
            name: (ROW, np.where(entered & ~closed, amount.round(), np.nan))
            for name, amount in amounts.items()
        },
        "present": (ROW, entered),
    }
    width = max(5, len(str(scenario.entities)))
    ids = [f"{scenario.prefix}-{number + 1:0{width}}" for number in range(scenario.entities)]
    labels = {"period": np.array(scenario.periods, "O"), "entity": np.array(ids, "O")}
    return xr.Dataset(register, labels), size


def _pick(weights: list[float], count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    return rng.choice(len(weights), count, p=np.divide(weights, sum(weights)))


def _lives(scenario: Scenario, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Who has entered, and who has closed, by each period."""
    periods = np.arange(len(scenario.periods))[:, None]
    first = _pick([1.0] + [scenario.firms.entry] * (len(periods) - 1), scenario.entities, rng)
    closes = rng.random((len(periods), scenario.entities)) < scenario.firms.closure
    return periods >= first, np.logical_or.accumulate(closes & (periods > first), axis=0)
