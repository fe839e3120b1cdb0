"""The sums over entities from which every total and its interval follow."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from rsi_seq.analysis.silent.moments import SharedErrors, moments
from rsi_seq.analysis.silent.nowcast import Nowcaster
from rsi_seq.analysis.silent.records import HORIZONS, Record, sample_of
from rsi_seq.analysis.silent.weights import Weights
from rsi_seq.core.arrays import Floats
from rsi_seq.tracking.entities import is_expected, summarise_entities, values_by


class Sums(NamedTuple):
    """By (rule, period, group). w is a weight, and s a signal, or its mean if it is missing."""

    capped: Floats  # the number of signals outside the link's domain
    due: Floats  # the number of entities of which a signal was expected
    squares: Floats  # w^2
    reported: Floats  # w, over those who reported
    reported_value: Floats  # w s, over the same
    # Over the weights that were assumed:
    weight_variance: Floats  # the variance of each one's own error
    weight_variance_value: Floats  # that, times s
    weight_variance_square: Floats  # that, times s^2
    weight_drift: Floats  # the sd of the error that they share
    weight_drift_value: Floats  # that, times s
    # Over the silent:
    silent: Floats  # w
    silent_value: Floats  # w s
    variance: Floats  # of w s
    variance_square: Floats  # the square of that variance
    below: Floats  # the square of w times the distance from s down to its interval's end
    above: Floats  # the same, upward
    bias: Floats  # the mean of the error that they share, in the sum of w s
    shared_variance: Floats  # the variance of that error

    @classmethod
    def of(
        cls, result: xr.Dataset, cells: xr.Dataset, weights: Weights, groups: int, first: int
    ) -> Self:
        """From period `first` on, and 0 before. `cells` also has each entity's `group`."""
        periods = range(first, result.sizes["period"])
        sample = sample_of(result, cells)
        nowcaster = Nowcaster.fit(result, cells, sample, periods)
        work = partial(_block_sums, nowcaster, weights, groups, first)
        sums, exposure = np.split(np.sum(summarise_entities(work, cells), axis=0), [-len(HORIZONS)])
        record = Record(nowcaster.population, sample)
        group = values_by(sample, "group", "period", "entity")
        shared = SharedErrors.measure(nowcaster, record, weights.of(sample).value, group, exposure)
        return cls._make([*sums, *shared.of(exposure)])


def _block_sums(
    nowcaster: Nowcaster, weights: Weights, groups: int, first: int, cells: xr.Dataset
) -> Floats:
    """All but the last two fields of `Sums`, then for each band the silent's w times the sd."""
    record = Record(nowcaster.population, cells)
    models = nowcaster.population.models
    rules, periods, _ = record.signal.shape
    weight = weights.of(cells, first)
    expected = is_expected(record.status[:, first:])
    group = values_by(cells, "group", "period", "entity")[first:]
    # Each cell's place among the totals, once those are flattened.
    place = np.arange(rules * periods).reshape(rules, periods, 1)[:, first:] * groups + group

    def summed(where: np.ndarray, *terms: np.ndarray) -> list[np.ndarray]:
        return [np.bincount(where.ravel(), x.ravel(), rules * periods * groups) for x in terms]

    # The missing cells, as positions in the flattened arrays, each with its band and its moments.
    found = [np.empty((6, 0))]
    for t in range(first, periods):
        for k, entities, band, guess in nowcaster.guesses(record, t):
            cell = np.ravel_multi_index((k, t - first, entities), place.shape)
            found.append(np.vstack([cell, np.full(len(cell), band), moments(guess, models[k])]))
    cell, band, mean, sd, below, above = np.hstack(found)
    cell = cell.astype(np.intp)

    given = record.signal[:, first:]
    seen = ~np.isnan(given)
    low, high = np.transpose([model.link.domain for model in models])[..., None, None]
    signal = np.clip(given, low, high)
    capped = np.flatnonzero(seen & (signal != given))
    signal.put(np.flatnonzero(~seen), 0.0)
    reported = weight.value * seen
    sums = summed(place.take(capped), np.ones(len(capped)))
    sums += summed(place, expected, weight.value**2, reported, reported * signal)

    signal.put(cell, mean)
    assumed = np.flatnonzero(weight.own_sd > 0)
    s, own_sd, drift = (x.take(assumed) for x in (signal, weight.own_sd, weight.shared_sd))
    own = own_sd**2
    sums += summed(place.take(assumed), own, own * s, own * s**2, drift, drift * s)

    w = weight.value.take(cell)
    square = w**2 + weight.own_sd.take(cell) ** 2  # the mean square of a weight that is in doubt
    variance = square * sd**2
    terms = [w, w * mean, variance, variance**2, square * below**2, square * above**2]
    exposure = [w * sd * (band == each) for each in HORIZONS]
    return np.reshape(
        sums + summed(place.take(cell), *terms, *exposure), (-1, rules, periods, groups)
    )
