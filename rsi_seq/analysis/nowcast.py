"""What the silent would have reported, from their own record, their other rules and their peers.

A cell last seen some periods ago is compared with the entity's other rules as they looked then.
So a short silence borrows their recent surprises, and a long one borrows their levels.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.analysis.copula import REACH, Copula, Guess, View
from rsi_seq.analysis.groups import group_codes
from rsi_seq.analysis.records import laid_out, map_records, sample_of, sum_records
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.language import localised
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.forecast import checked_quantiles
from rsi_seq.tracking.model import History, RuleModel
from rsi_seq.tracking.replay import replay_cells

NEVER = 0  # the length of a silence that has no signal before it
SILENCES = (NEVER, 1, 2, 3, 6)  # the lengths for which a copula is fitted
_NEAREST = np.array([0, 1, 2, 3, 3, 4])  # by length: the position of the one that stands for it
_WINDOW, _MOST_CELLS = 24, 30_000  # the most periods and cells that a copula learns from


@localised
def nowcast(
    result: xr.Dataset,
    period: str | int | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    peers: str | None = None,
    *,
    language: str | None = None,
) -> xr.Dataset:
    """Estimate every signal that was due in a period and has not come.

    Each estimate draws on the entity's own record, on what it did report under other rules, and on
    its peers if they are named. No later period is used.

    Args:
        result: What `track` or `update` returned. If it is backed by Dask, so is the answer.
        period: The period's label. The latest if left out.
        quantiles: The probabilities at which to give each distribution.
        peers: An attribute, such as "sector". Entities that share its value inform each other.
        language: "en" or "fr", for errors and warnings.

    Returns:
        `signal` by (entity, rule, quantile): the reported value where there is one, and NaN where
        the rule is not due. `silent` by (entity, rule) is true where a signal was expected and did
        not come. A nil return is not silent, and gets what it would have reported on an amount.

    Raises:
        RsiError: If the result is smoothed or cut, the period or the attribute is unknown, or a
            quantile is not between 0 and 1.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=200)
        >>> guess = rsi.nowcast(rsi.track(panel, rsi.scenario_rulebook()), peers="segment")
        >>> guess["signal"].dims
        ('entity', 'rule', 'quantile')
    """
    results.check_whole(result)
    probabilities = checked_quantiles(quantiles)
    t = result.sizes["period"] - 1 if period is None else results.position(result, "period", period)
    result = result.isel(period=slice(t + 1))
    cells = Cells.of(result, peers)
    caster = Nowcaster.of(result).with_peers(cells, [t])
    caster = caster.fit(Record(caster, *sample_of(result, cells)), [t])
    work = partial(caster.quantiles, t, probabilities)
    signal = map_records(work, cells, (len(probabilities), result.sizes["rule"]))
    silent = (cells.status[:, t] == 1) & np.isnan(cells.signal[:, t])
    return xr.Dataset(
        {
            "signal": (
                ("entity", "rule", "quantile"),
                signal.T,
                {"long_name": "the reported signal, or an estimate of it"},
            ),
            "silent": (
                ("entity", "rule"),
                silent.T,
                {"long_name": "whether a signal was expected and did not come"},
            ),
        },
        {dim: result[dim].variable for dim in ("entity", "rule")}
        | {"period": result["period"].values[t], "quantile": probabilities},
    )


class Cells(NamedTuple):
    """What a nowcast reads of the entities, in the layout of `records`. It may be lazy."""

    signal: Any
    status: Any  # as in `tracking.engine.block`
    peers: Any  # the position of the entity's group

    @classmethod
    def of(cls, result: xr.Dataset, peers: str | None = None) -> Self:
        signal, status = result.variables["signal"], block.status_of(result)
        codes = group_codes(result, peers)[0]
        return cls(laid_out(signal, result), laid_out(status, result), codes[None])


class Nowcaster(NamedTuple):
    """All that is shared by the entities. It is small, and applies to any block of them."""

    models: list[RuleModel]
    histories: list[History]
    entities: int
    peers: Floats | None  # by (sum then count of deviates, silence, rule, period, group)
    copulas: dict[tuple[int, int], Copula]  # by period and position in SILENCES

    @classmethod
    def of(cls, result: xr.Dataset) -> Self:
        """One that has yet to be fitted."""
        models = results.models_of(result)
        histories = [results.history_of(result, model) for model in models]
        return cls(models, histories, result.sizes["entity"], None, {})

    def with_peers(self, cells: Cells, periods: Sequence[int]) -> Self:
        """Sum each group's deviates, in the periods that a fit for `periods` will read."""
        if not (groups := int(cells.peers.max()) + 1) > 1:
            return self
        read = range(max(periods[0] + 1 - self._window(), 0), periods[-1] + 1)
        shape = 2, len(SILENCES), *cells.signal.shape[:2], groups
        total, count = sum_records(partial(self._peer_sums, read, shape), cells, shape)
        everyone = total.sum(axis=-1, keepdims=True) / np.maximum(count.sum(-1, keepdims=True), 1)
        return self._replace(peers=np.array([total - count * everyone, count]))

    def fit(self, sample: "Record", periods: Sequence[int]) -> Self:
        """Fit the copulas that these periods' missing cells need, each on the past alone."""
        copulas = {}
        for t in periods:
            whole = sample.entities == self.entities
            lengths = sample.silence[:, t][sample.missing(t)] if whole else np.arange(t + 1)
            for kind in np.unique(_NEAREST.take(lengths, mode="clip")).tolist():
                copulas[t, kind] = self._copula(sample, t, min(SILENCES[kind], t))
        return self._replace(copulas=copulas)

    def guesses(
        self, record: "Record", t: int, wanted: Bools
    ) -> Iterator[tuple[int, np.ndarray, int, Guess]]:
        """For missing cells by (rule, entity): a rule, its entities, a kind of silence, a guess."""
        silence = record.silence[:, t]
        for length in np.flatnonzero(np.bincount(silence[wanted])):
            cells, kind = wanted & (silence == length), _NEAREST.take(length, mode="clip")
            entities = np.flatnonzero(cells.any(axis=0))
            view = record.view(np.full(len(entities), t), entities, length)
            for k, chosen, guess in self.copulas[t, kind].guesses(view, cells[:, entities]):
                yield k, entities[chosen], kind, guess

    def quantiles(self, t: int, probabilities: Floats, *cells: np.ndarray) -> Floats:
        """By (probability, rule, entity), for a block of `Cells` that reaches period `t`."""
        signal, status = cells[0][:, t], cells[1][:, t]
        out = np.repeat(np.where(status, signal, np.nan)[None], len(probabilities), axis=0)
        if (np.isnan(signal) & block.due(status)).any():
            record = Record(self, *cells)
            for k, entities, _, guess in self.guesses(record, t, record.missing(t)):
                out[:, k, entities] = guess.signals(ndtri(probabilities))
        return out

    def _window(self) -> int:
        return int(np.clip(_MOST_CELLS // (self.entities * len(self.models)), 2, _WINDOW))

    def _copula(self, sample: "Record", t: int, length: int) -> Copula:
        periods = np.arange(max(t + 1 - self._window(), length), t + 1)
        period, entities = np.nonzero(~np.isnan(sample.signal[:, periods]).all(axis=0))
        period = periods[period]
        view = sample.view(period, entities, length)
        usable = ~np.isnan(view.deviate)
        if (known := usable & sample.known(period, entities, length)).sum() >= 30:
            usable = known
        return Copula.fit(view, usable, t - period)

    def _peer_sums(self, periods: range, shape: tuple[int, ...], *cells: np.ndarray) -> Floats:
        record, out = Record(self, *cells), np.zeros(shape)
        everyone = np.arange(record.entities)
        for t in periods:
            for kind, length in enumerate(SILENCES):
                view = record.view(np.full(len(everyone), t), everyone, min(length, t))
                for k, deviate in enumerate(np.clip(view.deviate, -REACH, REACH)):
                    seen = ~np.isnan(deviate)
                    for row, values in enumerate((deviate[seen], None)):
                        out[row, kind, k, t] = np.bincount(record.peers[t, seen], values, shape[-1])
        return out


class Record:
    """A block of entities, with their filters replayed. Arrays are by (rule, period, entity)."""

    def __init__(self, caster: Nowcaster, signal: Floats, status: Any, peers: np.ndarray) -> None:
        rules, periods, self.entities = signal.shape
        self.caster, self.status = caster, np.ascontiguousarray(status)
        self.signal = np.ascontiguousarray(signal)
        if not self.status.all():
            self.signal = np.where(self.status, self.signal, np.nan)
        self.peers = np.broadcast_to(peers[0], signal.shape[1:])
        # Position t holds what was known before period t: the state, and how many periods back
        # the last signal lay. The state is by (rule, row, position, entity).
        start = block.start([model.filter for model in caster.models], self.entities)
        self.states = np.empty((*start.shape[:2], periods + 1, self.entities))
        self.states[:, :, 0] = start
        self.silence = np.zeros((rules, periods + 1, self.entities), np.int16)
        for k, (model, history) in enumerate(zip(caster.models, caster.histories, strict=True)):
            for t, step in enumerate(replay_cells(model, history, self.signal[k], self.status[k])):
                self.states[k, :, t + 1], last = step.updated, self.silence[k, t]
                self.silence[k, t + 1] = np.where(np.isnan(step.y), last + np.sign(last), 1)
        self.levels = np.array(
            [[history.level(t) for t in range(periods)] for history in caster.histories]
        ).transpose(0, 2, 1)

    def missing(self, t: int) -> Bools:
        """By (rule, entity): due, and with no signal."""
        return block.due(self.status[:, t]) & np.isnan(self.signal[:, t])

    def known(self, period: np.ndarray, entities: np.ndarray, length: int) -> Bools:
        """By (rule, entity): could stand for a silence of this length, having a record by then."""
        if length == NEVER:
            return np.ones((len(self.signal), len(entities)), bool)
        return self.silence[:, period - length + 1, entities] != NEVER

    def view(self, period: np.ndarray, entities: np.ndarray, length: int) -> View:
        """Each entity in its period, as it looked `length` periods before, or with no record."""
        models, cell = self.caster.models, period * self.entities + entities
        state = _take(
            self.states, entities if length == NEVER else cell - (length - 1) * self.entities
        )
        if length != NEVER:
            calendar = np.array([label.index for label in self.caster.histories[0].periods])
            elapsed = calendar[period] - calendar[period - length]
            for steps in np.flatnonzero(np.bincount(elapsed)):
                chosen = slice(None) if (elapsed == steps).all() else elapsed == steps
                for k, model in enumerate(models):
                    part = np.ascontiguousarray(state[k][:, chosen])
                    model.filter.predict(part, int(steps))
                    state[k][:, chosen] = part
        signal = _take(self.signal, cell)
        deviate, lean, peers = np.zeros((3, *signal.shape))
        view = View(models, state, self.levels.take(period, axis=-1), signal, deviate, lean, peers)
        for k, model in enumerate(models):
            if model.parameters.silence:
                lean[k] = self._lean(view, k, period, cell)
            deviate[k] = view.predictive(k).deviates(model.link.forward(signal[k])) - lean[k]
        if self.caster.peers is not None:
            sums = self.caster.peers[:, _NEAREST.take(length, mode="clip")]
            total, count = sums[:, :, period, self.peers[period, entities]]
            own = np.nan_to_num(np.clip(deviate, -REACH, REACH))
            peers[:] = (total - own) / (count + np.isnan(deviate) + 2)
        return view

    def _lean(self, view: View, k: int, period: np.ndarray, cell: np.ndarray) -> Floats:
        """How far a rule's `silence` moves the deviate expected of each entity in a view."""
        model, history = self.caster.models[k], self.caster.histories[k]
        rate = history.n_observed / np.maximum(history.n_due - history.n_nil, 1)
        # A silent entity's filter has already taken in every silence since its last signal.
        state, reported = _take(self.states[k], cell + self.entities), ~np.isnan(view.signal[k])
        for t in np.unique(period[reported]):
            chosen = reported & (period == t)
            part, size = np.ascontiguousarray(view.state[k][:, chosen]), chosen.sum()
            model.filter.condition(part, np.zeros(size), np.ones(size, bool), rate[t])
            state[:, chosen] = part
        plain, leaning = view.predictive(k), model.predictive(state, *view.level[k])
        return plain.deviates(leaning.expected()) - plain.deviates(plain.expected())


def _take(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """From values by (..., period, entity), the cells at these positions in the last two axes."""
    return values.reshape(*values.shape[:-2], -1).take(cells, axis=-1)
