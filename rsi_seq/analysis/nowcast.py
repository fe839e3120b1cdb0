"""What the silent would have reported, from their own record, their other rules and their peers.

A cell last seen some periods ago is compared with the entity's other rules as they looked then.
So a short silence borrows their recent surprises, and a long one borrows their levels.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.analysis.copula import REACH, Copula, Guess
from rsi_seq.analysis.records import (
    SAMPLE,
    SILENCES,
    Population,
    Record,
    cells_of,
    kind_of_silence,
    laid_out,
    sample_of,
)
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.language import localised, translatable
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.blockwise import map_entities, summarise_entities
from rsi_seq.tracking.forecast import checked_quantiles

_WINDOW, _MOST_CELLS = 24, 30_000  # the most periods and cells that a copula learns from


@localised
@working(translatable("Estimating the silent"))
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
    its peers if they are named. An earlier period is estimated from the signals up to then, but
    with the result's parameters, which may have been fitted on every period.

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
    cells = cells_of(result, peers)
    caster = Nowcaster.fit(result, cells, sample_of(result, cells), [t])
    lead = {"quantile": len(probabilities), "rule": result.sizes["rule"]}
    signal = map_entities(partial(caster.quantiles, probabilities), cells, lead)
    now = cells.isel(period=t).transpose("entity", "rule")
    silent = (now["status"] == 1) & now["signal"].isnull()
    return xr.Dataset(
        {
            "signal": (
                ("entity", "rule", "quantile"),
                signal.T,
                {"long_name": "the reported signal, or an estimate of it"},
            ),
            "silent": (
                ("entity", "rule"),
                silent.data,
                {"long_name": "whether a signal was expected and did not come"},
            ),
        },
        {dim: result[dim].variable for dim in ("entity", "rule")}
        | {"period": result["period"].values[t], "quantile": probabilities},
    )


class Nowcaster(NamedTuple):
    """All that the entities share. It is small, and applies to any block of them."""

    population: Population
    copulas: dict[tuple[int, int], Copula]  # by period and kind of silence

    @classmethod
    def fit(
        cls, result: xr.Dataset, cells: xr.Dataset, sample: xr.Dataset, periods: Sequence[int]
    ) -> Self:
        """Fit what the missing cells of these periods need, each on the past alone.

        `cells` and `sample` are what `cells_of` and `sample_of` give.
        """
        models = results.models_of(result)
        population = Population(models, [results.history_of(result, model) for model in models])
        window = int(np.clip(_MOST_CELLS // (sample.sizes["entity"] * len(models)), 2, _WINDOW))
        if cells["peers"].any():
            read = range(max(periods[0] + 1 - window, 0), periods[-1] + 1)
            population = population._replace(peers=_peer_sums(population, cells, read))
        record, copulas = Record(population, sample), {}
        for t in periods:
            kinds = kind_of_silence(record.silence[:, t][record.missing(t)])
            counts = np.bincount(kinds, minlength=len(SILENCES))
            # The rest of a sampled panel may hold any kind, but a rare one needs less care.
            sampled = result.sizes["entity"] > SAMPLE
            for kind in (
                range(kind_of_silence(t) + 1) if sampled else np.flatnonzero(counts).tolist()
            ):
                entities = SAMPLE // 4 if sampled and counts[kind] <= 0.05 * len(kinds) else SAMPLE
                copulas[t, kind] = _copula(record, t, min(SILENCES[kind], t), window, entities)
        return cls(population, copulas)

    def guesses(
        self, record: Record, t: int, wanted: Bools
    ) -> Iterator[tuple[int, np.ndarray, int, Guess]]:
        """For missing cells by (rule, entity): a rule, its entities, a kind of silence, a guess."""
        silence = record.silence[:, t]
        for length in np.flatnonzero(np.bincount(silence[wanted])).tolist():
            cells, kind = wanted & (silence == length), kind_of_silence(length)
            entities = np.flatnonzero(cells.any(axis=0))
            view = record.view(t, entities, length)
            for k, chosen, guess in self.copulas[t, kind].guesses(view, cells[:, entities]):
                yield k, entities[chosen], kind, guess

    def quantiles(self, probabilities: Floats, cells: xr.Dataset) -> Floats:
        """By (probability, rule, entity), in the last period of a block of `cells_of`."""
        t = cells.sizes["period"] - 1
        signal, due = laid_out(cells, "signal")[:, t], block.due(laid_out(cells, "status")[:, t])
        out = np.repeat(np.where(due, signal, np.nan)[None], len(probabilities), axis=0)
        if (some := np.flatnonzero((due & np.isnan(signal)).any(axis=0))).size:
            record = Record(self.population, cells.isel(entity=some), latest=True)
            for k, entities, _, guess in self.guesses(record, t, record.missing(t)):
                out[:, k, some[entities]] = guess.signals(ndtri(probabilities))
        return out


def _copula(sample: Record, t: int, length: int, window: int, most: int) -> Copula:
    """For a silence of this length in period `t`, from `window` periods of `most` entities."""
    periods = np.arange(max(t + 1 - window, length), t + 1)
    row, entities = np.nonzero(~np.isnan(sample.signal[:, periods, :most]).all(axis=0))
    view = sample.view(periods[row], entities, length)
    usable = ~np.isnan(view.deviate)
    if (known := usable & sample.known(periods[row], entities, length)).sum() >= 30:
        usable = known
    return Copula.fit(view, usable, t - periods[row])


def _peer_sums(population: Population, cells: xr.Dataset, periods: range) -> Floats:
    """`Population.peers` in these periods, with each rule's deviates centred on 0."""
    work = partial(_block_peer_sums, population, periods, int(cells["peers"].max()) + 1)
    total, count = np.sum(summarise_entities(work, cells), axis=0)
    everyone = total.sum(axis=-1, keepdims=True) / np.maximum(count.sum(axis=-1, keepdims=True), 1)
    return np.array([total - count * everyone, count])


def _block_peer_sums(
    population: Population, periods: range, groups: int, cells: xr.Dataset
) -> Floats:
    record = Record(population, cells)
    out = np.zeros((2, len(SILENCES), *record.signal.shape[:2], groups))
    for t, (kind, length) in product(periods, enumerate(SILENCES)):
        view = record.view(t, np.arange(record.entities), min(length, t))
        for k, deviate in enumerate(np.clip(view.deviate, -REACH, REACH)):
            seen = ~np.isnan(deviate)
            among = record.peers[t, seen]
            out[:, kind, k, t] = [np.bincount(among, w, groups) for w in (deviate[seen], None)]
    return out
