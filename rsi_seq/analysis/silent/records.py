"""Entities' records, and what each one predicted from some periods before."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.groups import group_codes
from rsi_seq.analysis.silent.normal_scores import MAX_SCORE
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.tracking.entities import (
    is_due,
    last_position,
    replay_cells,
    sample_entities,
    status_of,
    values_by,
)
from rsi_seq.tracking.model import History, Predictive, RuleModel

RULE_FIRST = ("rule", "period", "entity")  # the order of the axes in this folder
# A cell's horizon is how many periods back its entity last gave a signal under that rule.
NO_RECORD = 0  # the horizon of a cell that has no signal before it
HORIZONS = (NO_RECORD, 1, 2)  # the bands that have a copula. The last holds all longer horizons
SAMPLE = 3_000  # entities, on which all that they share is fitted


class Population(NamedTuple):
    """What is needed to follow any block of a result's entities."""

    models: list[RuleModel]
    histories: list[History]
    peers: Floats | None = None  # by (sum then count of deviates, band, rule, period, group)


class View(NamedTuple):
    """Signals beside what was predicted from some horizon. Arrays are by (rule, ..., entity)."""

    state: Floats  # the rows of the filter's state, predicted to the signal's period
    level: Floats  # the fields of the population's `Level` in that period
    signal: Floats
    deviate: Floats  # the signal as a standard normal value, less `shift`; NaN if there is none
    shift: Floats  # of the deviate that is expected, given whether the entity reported
    peers: Floats  # the mean deviate of the others in the entity's group
    has_record: Bools  # the entity had given a signal by the horizon, or none is asked for

    @classmethod
    def joined(cls, views: Sequence["View"]) -> "View":
        """One view with the entities of all these, such as those of several periods."""
        return cls._make(np.concatenate(field, axis=-1) for field in zip(*views, strict=True))

    def predictive(self, model: RuleModel, k: int, chosen: np.ndarray) -> Predictive:
        """The distribution of the chosen entities' signals under rule `k`."""
        return model.predictive(self.state[k].take(chosen, axis=1), *self.level[k][:, chosen])


def cells_of(result: xr.Dataset, peers: str | None = None) -> xr.Dataset:
    """The variables that a `Record` reads, lazy if the result is."""
    cells = {"signal": result.variables["signal"], "status": status_of(result)}
    return xr.Dataset(cells | {"peers": group_codes(result, peers)[0]})


def sample_of(result: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    """The cells of a fixed sample of the result's entities, in memory."""
    return sample_entities(result, SAMPLE, cells).compute()


class Record:
    """A block of `cells_of`, with its filters replayed. Arrays are by (rule, period, entity)."""

    def __init__(self, population: Population, cells: xr.Dataset) -> None:
        self.population = population
        self.status = np.ascontiguousarray(values_by(cells, "status", *RULE_FIRST))
        self.signal = np.array(values_by(cells, "signal", *RULE_FIRST), order="C")
        self.signal[~is_due(self.status)] = np.nan
        self.missing = is_due(self.status) & np.isnan(self.signal)
        self.peers = values_by(cells, "peers", "period", "entity")
        self.everyone = np.arange(cells.sizes["entity"])
        self._last_signal = last_position(~np.isnan(self.signal).swapaxes(0, 1)).swapaxes(0, 1)
        # The filters' states, by rule and period: of every entity once the period is over, and of
        # the missing cells before it.
        self._updated: list[list[Floats]] = [[] for _ in population.models]
        self._predicted: list[list[Floats]] = [[] for _ in population.models]
        for k, model in enumerate(population.models):
            steps = replay_cells(model, population.histories[k], self.signal[k], self.status[k])
            for step, missing in zip(steps, self.missing[k], strict=True):
                self._updated[k].append(step.updated)
                self._predicted[k].append(step.predicted.compress(missing, axis=1))

    def horizons(self, t: int) -> np.ndarray:
        """By (rule, entity): the horizon of each cell of period `t`."""
        last = self._last_signal[:, max(t - 1, 0)]
        return np.where(last < 0, NO_RECORD, t - last)

    def predictive(self, k: int, t: int, chosen: Bools) -> Predictive:
        """The filter's own distribution of some missing cells. `chosen` is by entity."""
        state = self._predicted[k][t].compress(chosen[self.missing[k, t]], axis=1)
        return self.population.models[k].predictive(state, *self.population.histories[k].level(t))

    def view(self, t: int, entities: np.ndarray, horizon: Any) -> View:
        """Period `t` as predicted from `horizon` periods before: one number, or one an entity."""
        horizon = np.broadcast_to(horizon, entities.shape)
        state = self._predicted_from(t, entities, horizon)
        levels = np.array([history.level(t) for history in self.population.histories])
        signal = self.signal[:, t].take(entities, axis=1)
        deviate, shift, peers = np.zeros((3, *signal.shape))
        for k, model in enumerate(self.population.models):
            predictive = model.predictive(state[k], *levels[k])
            if model.parameters.silence:
                shift[k] = predictive.shift_to(self._expected_given_filing(k, t, entities, state))
            deviate[k] = predictive.deviates(model.link.forward(signal[k])) - shift[k]
        if self.population.peers is not None:
            sums = self.population.peers[:, min(horizon[0], HORIZONS[-1]), :, t]
            total, count = sums[..., self.peers[t, entities]]
            own = np.nan_to_num(np.clip(deviate, -MAX_SCORE, MAX_SCORE))
            # The sum over the other members, over their number plus 3, which shrinks a small group.
            peers = (total - own) / (count + np.isnan(deviate) + 2)
        has_record = (horizon == NO_RECORD) | (self._last_signal[:, t - horizon, entities] >= 0)
        level = np.broadcast_to(levels[..., None], (*levels.shape, len(entities)))
        return View(state, level, signal, deviate, shift, peers, has_record)

    def _predicted_from(self, t: int, entities: np.ndarray, horizon: np.ndarray) -> Floats:
        """By (rule, row, entity): the states in period `t`, with no signal since the horizon."""
        periods = self.population.histories[0].periods
        filters = [model.filter for model in self.population.models]
        states = np.array([own.start(len(entities)) for own in filters])
        for back in np.flatnonzero(np.bincount(horizon)[1:]) + 1:
            chosen = np.flatnonzero(horizon == back)
            for k, own in enumerate(filters):
                state = self._updated[k][t - back].take(entities[chosen], axis=1)
                own.predict(state, periods[t].index - periods[t - back].index)
                states[k][:, chosen] = state
        return states

    def _expected_given_filing(self, k: int, t: int, entities: np.ndarray, state: Floats) -> Floats:
        """The centre of each signal's distribution, given whether it came, under `silence`."""
        model = self.population.models[k]
        history = self.population.histories[k]
        given = state[k].copy()
        everyone = np.ones(len(entities), bool)
        model.filter.condition(given, np.zeros(len(entities)), everyone, history.reporting[t])
        # The filter of a missing cell has taken in every silence since its last signal.
        missing = self.missing[k, t, entities]
        columns = np.cumsum(self.missing[k, t])[entities[missing]] - 1
        given[:, missing] = self._predicted[k][t][:, columns]
        return model.predictive(given, *history.level(t)).expected()
