"""What the silent would have reported, from their own record, their other rules and their peers.

A cell last seen some periods ago is compared with the entity's other rules as they were predicted
from then. So a short silence borrows their recent surprises, and a long one borrows their levels.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rsi_seq.analysis.silent.copula import Copula, Guess
from rsi_seq.analysis.silent.normal_scores import MAX_SCORE
from rsi_seq.analysis.silent.records import HORIZONS, Population, Record, View, cells_of, sample_of
from rsi_seq.core.arrays import Floats
from rsi_seq.language import localised, translatable
from rsi_seq.panel.columns import VISITED
from rsi_seq.progress import working
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import (
    is_due,
    is_silent,
    map_entities,
    summarise_entities,
    values_by,
)
from rsi_seq.tracking.forecast import checked_quantiles

_MOST_PERIODS = 24  # that a copula learns from
_MOST_CELLS = 30_000  # likewise
_DISCOUNT = 0.85  # of a signal's weight in a copula, for each period of its age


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
        On a log of visits nobody is silent: `unvisited` marks those for whom `signal` is what a
        visit would have found.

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
    nowcaster = Nowcaster.fit(result, cells, sample_of(result, cells), [t])
    lead = {"quantile": len(probabilities), "rule": result.sizes["rule"]}
    signal = map_entities(partial(nowcaster.quantiles, probabilities), cells, lead)
    now = cells.isel(period=t).transpose("entity", "rule")
    absent = is_silent(now["signal"].data, now["status"].data)
    described = {
        "signal": (signal.T, "the reported signal, or an estimate of it"),
        "silent": (absent, "whether a signal was expected and did not come"),
    }
    if VISITED in result:
        described["silent"] = (np.zeros_like(absent), "never, on a log of visits")
        described["unvisited"] = (absent, "whether the rule applied and no visit measured it")
    dims = ("entity", "rule", "quantile")
    return xr.Dataset(
        {name: (dims[: x.ndim], x, {"long_name": text}) for name, (x, text) in described.items()},
        {dim: result[dim].variable for dim in dims[:2]}
        | {"period": result["period"].values[t], "quantile": probabilities},
    )


class Nowcaster(NamedTuple):
    """All that the entities share. It is small, and applies to any block of them."""

    population: Population
    copulas: dict[tuple[int, int], Copula]  # by period and band of horizons

    @classmethod
    def fit(
        cls, result: xr.Dataset, cells: xr.Dataset, sample: xr.Dataset, periods: Sequence[int]
    ) -> Self:
        """Fit what the missing cells of these periods need, each on the past alone.

        `cells` and `sample` are what `cells_of` and `sample_of` give.
        """
        models = results.models_of(result)
        population = Population(models, [results.history_of(result, model) for model in models])
        size = sample.sizes["entity"]
        window = int(np.clip(_MOST_CELLS // (size * len(models)), 2, _MOST_PERIODS))
        has_peers = bool(cells["peers"].any())
        if has_peers:
            read = range(max(periods[0] + 1 - window, 0), periods[-1] + 1)
            population = population._replace(peers=_peer_sums(population, cells, read))
        record = Record(population, sample)
        # Successive periods learn from the same views, all but one.
        view = lru_cache(window)(lambda t, horizon: record.view(t, record.everyone, horizon))
        copulas = {}
        for horizon, t in product(HORIZONS, periods):
            needed = horizon in np.minimum(record.horizons(t)[record.missing[:, t]], HORIZONS[-1])
            # The entities outside a sample may be in any band.
            if needed or (horizon <= t and size < result.sizes["entity"]):
                past = np.arange(max(t + 1 - window, horizon), t + 1)
                signals = View.joined([view(each, horizon) for each in past])
                weights = np.repeat(_DISCOUNT ** (t - past), size)
                copulas[t, horizon] = Copula.fit(models, signals, weights, has_peers)
        return cls(population, copulas)

    def guesses(self, record: Record, t: int) -> Iterator[tuple[int, np.ndarray, int, Guess]]:
        """Cover the missing cells of a period, each time with: rule, entities, band and guess."""
        horizons = record.horizons(t)
        bands = np.minimum(horizons, HORIZONS[-1])
        reported = ~np.isnan(record.signal[:, t])
        strategic = np.array([model.parameters.silence != 0 for model in self.population.models])
        for band in HORIZONS:
            wanted = record.missing[:, t] & (bands == band)
            if not wanted.any():
                continue
            copula = self.copulas[t, band]
            # Where there is nothing to borrow or to shift, the filter's own prediction will do.
            viewed = wanted & (copula.informs(reported) | strategic[:, None])
            for k, alone in enumerate(wanted & ~viewed):
                if alone.any():
                    guess = Guess(record.predictive(k, t, alone), copula.marginals[k])
                    yield k, np.flatnonzero(alone), band, guess
            if viewed.any():
                # The view has an entity once for each horizon among its missing cells.
                rule, entity = np.nonzero(viewed)
                codes = entity * (t + 1) + horizons[rule, entity]
                codes, column = np.unique(codes, return_inverse=True)
                entities, horizon = np.divmod(codes, t + 1)
                cells = np.zeros((len(wanted), len(codes)), bool)
                cells[rule, column] = True
                for k, chosen, guess in copula.guesses(record.view(t, entities, horizon), cells):
                    yield k, entities[chosen], band, guess

    def quantiles(self, probabilities: Floats, cells: xr.Dataset) -> Floats:
        """By (probability, rule, entity), in the last period of a block of `cells_of`."""
        now = cells.isel(period=-1)
        signal = values_by(now, "signal", "rule", "entity")
        due = is_due(values_by(now, "status", "rule", "entity"))
        out = np.repeat(np.where(due, signal, np.nan)[None], len(probabilities), axis=0)
        if (some := np.flatnonzero((due & np.isnan(signal)).any(axis=0))).size:
            record = Record(self.population, cells.isel(entity=some))
            for k, entities, _, guess in self.guesses(record, cells.sizes["period"] - 1):
                out[:, k, some[entities]] = guess.quantiles(probabilities)
        return out


def _peer_sums(population: Population, cells: xr.Dataset, periods: range) -> Floats:
    """`Population.peers` in these periods, with each rule's deviates centred on 0."""
    work = partial(_block_peer_sums, population, periods, int(cells["peers"].max()) + 1)
    total, count = np.sum(summarise_entities(work, cells), axis=0)
    everyone = total.sum(axis=-1, keepdims=True) / np.maximum(count.sum(axis=-1, keepdims=True), 1)
    return np.array([total - count * everyone, count])


def _block_peer_sums(
    population: Population, periods: range, groups: int, cells: xr.Dataset
) -> Floats:
    """The sums and counts of one block's deviates, in the order of `Population.peers`."""
    record = Record(population, cells)
    out = np.zeros((2, len(HORIZONS), *record.signal.shape[:2], groups))
    for t, band in product(periods, HORIZONS):
        view = record.view(t, record.everyone, min(band, t))
        for k, deviate in enumerate(np.clip(view.deviate, -MAX_SCORE, MAX_SCORE)):
            seen = ~np.isnan(deviate)
            among = record.peers[t, seen]
            out[:, band, k, t] = [np.bincount(among, w, groups) for w in (deviate[seen], None)]
    return out
