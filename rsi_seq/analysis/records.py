"""Entities' whole records, and how each looked some periods before it fell silent."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.analysis.copula import REACH, View
from rsi_seq.analysis.groups import group_codes
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.panel.sampling import shuffled
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.model import History, RuleModel, gaps

LAYOUT = ("rule", "period", "entity")
NEVER = 0  # the length of a silence that has no signal before it
SILENCES = (NEVER, 1, 2, 3, 6)  # the kinds of silence, each named by a typical length
SAMPLE = 3_000  # entities
_COMPILED = 5_000  # entities in a block, from which the compiled update repays starting numba


class Population(NamedTuple):
    """What is needed to follow any block of a result's entities."""

    models: list[RuleModel]
    histories: list[History]
    peers: Floats | None = None  # by (sum then count of deviates, silence, rule, period, group)


def kind_of_silence(length: Any) -> Any:
    """The position in `SILENCES` that stands for each length."""
    return np.take([0, 1, 2, 3, 3, 4], length, mode="clip")


def cells_of(result: xr.Dataset, peers: str | None = None) -> xr.Dataset:
    """The variables that a `Record` reads, lazy if the result is."""
    signal, status = result.variables["signal"], block.status_of(result)
    return xr.Dataset({"signal": signal, "status": status, "peers": group_codes(result, peers)[0]})


def laid_out(cells: xr.Dataset, name: str) -> np.ndarray:
    """A view of one of a block's variables, by (rule, period, entity)."""
    return cells.variables[name].set_dims({dim: cells.sizes[dim] for dim in LAYOUT}).values


def sample_of(result: xr.Dataset, cells: xr.Dataset) -> xr.Dataset:
    """The cells of a fixed sample of entities, whatever their order in the result, in memory."""
    if result.sizes["entity"] <= SAMPLE:
        return cells.compute()
    drawn = shuffled(result.get_index("entity"))[:SAMPLE]
    chosen = np.sort(drawn)  # Dask reads best in its own order
    return cells.isel(entity=chosen).compute().isel(entity=np.searchsorted(chosen, drawn))


class Record:
    """A block of entities, with their filters replayed. Arrays are by (rule, period, entity).

    With `latest`, only the states that the last period's missing cells need are kept.
    """

    def __init__(self, population: Population, cells: xr.Dataset, latest: bool = False) -> None:
        self.population, histories = population, population.histories
        self.status = np.ascontiguousarray(laid_out(cells, "status"))
        self.signal = np.ascontiguousarray(laid_out(cells, "signal"))
        if not self.status.all():
            self.signal = np.where(self.status, self.signal, np.nan)
        rules, periods, self.entities = self.signal.shape
        self.peers = laid_out(cells, "peers")[0]
        levels = [[history.level(t) for t in range(periods)] for history in histories]
        self.levels = np.transpose(levels, (0, 2, 1))

        # From here on, position t holds what was known before period t.
        self.silence = np.zeros((rules, periods + 1, self.entities), np.int16)
        for t, missing in enumerate(np.isnan(self.signal).swapaxes(0, 1)):
            before = self.silence[:, t]  # how many periods back the last signal lay
            self.silence[:, t + 1] = np.where(missing, before + np.sign(before), 1)
        kept = self._needed() if latest else np.ones((periods, self.entities), bool)
        self._columns = np.cumsum(kept, dtype=np.int32).reshape(kept.shape) - 1
        chosen = [slice(None) if row.all() else np.flatnonzero(row) for row in kept]
        self._states = np.empty((rules, 4, np.count_nonzero(kept)))
        self._centres: dict[int, Floats] = {}  # by (period, entity), where silence is modelled
        for k in range(rules):
            self._replay(k, chosen, np.split(self._states[k], np.cumsum(kept.sum(axis=1))[:-1], 1))

    def _replay(self, k: int, chosen: list[Any], out: list[Floats]) -> None:
        """Fill `out`, a (row, entity) array for each period, with the `chosen` entities' states."""
        model, history = self.population.models[k], self.population.histories[k]
        own, rate, centres = model.filter, history.reporting, []
        state, scratch = own.start(self.entities), tuple(np.empty((2, self.entities)))
        for t, gap in enumerate(gaps(history.periods)):
            out[t][:] = state if isinstance(chosen[t], slice) else state.take(chosen[t], axis=1)
            y, asked = model.link.forward(self.signal[k, t]), block.asked(self.status[k, t])
            own.predict(state, gap)
            own.condition(state, y, asked, rate[t])
            if model.parameters.silence:
                centres.append(model.predictive(state, *history.level(t)).expected())
            if self.entities < _COMPILED:
                own.update(state, y, history.level(t))
            else:
                own.report(state, np.require(y, requirements="W"), asked, history.level(t), scratch)
        self._centres[k] = np.array(centres)

    def _needed(self) -> Bools:
        """By (position, entity): the states that views of the last period's missing cells read."""
        t = self.signal.shape[1] - 1
        rule, entity = np.nonzero(self.missing(t))
        length, needed = self.silence[rule, t, entity], np.zeros((t + 1, self.entities), bool)
        needed[np.where(length == NEVER, 0, t + 1 - length), entity] = True
        return needed

    def missing(self, t: int) -> Bools:
        """By (rule, entity): due, and with no signal."""
        return block.due(self.status[:, t]) & np.isnan(self.signal[:, t])

    def known(self, period: Any, entities: np.ndarray, length: int) -> Bools:
        """By (rule, entity): could stand for a silence of this length, having a record by then."""
        if length == NEVER:
            return np.ones((len(self.signal), len(entities)), bool)
        return self.silence[:, period - length + 1, entities] != NEVER

    def view(self, period: Any, entities: np.ndarray, length: int) -> View:
        """Each entity in a period, or in its own, as it looked `length` periods before."""
        level, period = self.levels[..., period], np.broadcast_to(period, entities.shape)
        models, cell = self.population.models, period * self.entities + entities
        origin = entities if length == NEVER else cell - (length - 1) * self.entities
        state = self._states.take(self._columns.take(origin), axis=-1)
        if length != NEVER:
            calendar = np.array([label.index for label in self.population.histories[0].periods])
            elapsed = calendar[period] - calendar[period - length]
            for steps in np.flatnonzero(np.bincount(elapsed)):
                chosen = slice(None) if (elapsed == steps).all() else elapsed == steps
                for k, model in enumerate(models):
                    part = np.ascontiguousarray(state[k][:, chosen])
                    model.filter.predict(part, int(steps))
                    state[k][:, chosen] = part
        signal = self.signal.reshape(len(models), -1).take(cell, axis=1)
        deviate, usual, lean, peers = np.zeros((4, *signal.shape))
        view = View(models, state, level, signal, deviate, usual, lean, peers)
        for k, model in enumerate(models):
            if model.parameters.silence:
                lean[k] = self._lean(view, k, period, cell)
            own = view.predictive(k)
            deviate[k] = own.deviates(model.link.forward(signal[k])) - lean[k]
            usual[k] = model.link.inverse(own.expected())
        if self.population.peers is not None:
            sums = self.population.peers[:, kind_of_silence(length)]
            total, count = sums[:, :, period, self.peers[period, entities]]
            mine = np.nan_to_num(np.clip(deviate, -REACH, REACH))
            peers[:] = (total - mine) / (count + np.isnan(deviate) + 2)
        return view

    def _lean(self, view: View, k: int, period: np.ndarray, cell: np.ndarray) -> Floats:
        """How far a rule's `silence` moves the deviate expected of each entity in a view."""
        model, rate = self.population.models[k], self.population.histories[k].reporting
        state, reported = view.state[k].copy(), ~np.isnan(view.signal[k])
        for t in np.unique(period[reported]).tolist():
            chosen = np.flatnonzero(reported & (period == t))
            part = state.take(chosen, axis=1)
            model.filter.condition(part, np.zeros(len(chosen)), reported[chosen], rate[t])
            state[:, chosen] = part
        # A silent entity's filter has already taken in every silence since its last signal.
        given = model.predictive(state, *view.level[k]).expected()
        plain, centre = view.predictive(k), np.where(reported, given, self._centres[k].take(cell))
        if model.link.discrete:
            return ndtri(centre) - ndtri(plain.expected())
        return plain.deviates(centre) - plain.deviates(plain.expected())
