"""Give every rule its parameters, and say what the data could not settle."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from rsi_seq.core import population
from rsi_seq.core.arrays import Bools, Floats, in_threads
from rsi_seq.core.likelihood import Sample, variance_of
from rsi_seq.core.links import Link
from rsi_seq.language import translatable
from rsi_seq.panel.sampling import shuffled
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import Rule, Rulebook
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.loop import Run, run_filters, seen_before
from rsi_seq.tracking.engine.observations import Observations
from rsi_seq.tracking.engine.status import Statuses, is_due
from rsi_seq.tracking.kinds import kind_of
from rsi_seq.tracking.model import RuleModel, gaps, schedule

SAMPLE_CELLS = 600_000  # a rule; enough to put its variances within about 1%
_NOTHING_TO_FIT = (  # by the most signals in a period: none, one, or more
    translatable("it has no signal, so gamma2, sigma2 and persistence could not be estimated."),
    translatable(
        "no period has two signals, so gamma2, sigma2 and persistence could not be estimated."
    ),
    translatable(
        "its signals are all alike, so gamma2, sigma2 and persistence could not be estimated."
    ),
)


def choose_parameters(
    data: Observations, book: Rulebook, estimate: bool
) -> tuple[list[RuleModel], Run | None]:
    """Each rule's parameters, and the run at rho = 0 that estimating them took."""
    rules = [book.rule(name) for name in data.names]
    moments = _first_moments(data, book).tolist()
    if not estimate:
        return [_stated(data, k, rule, *moments[k]) for k, rule in enumerate(rules)], None
    with working(translatable("Estimating"), len(rules)) as advance:
        cells = dict(enumerate(_sampled_cells(data)))

        def fit(k: int) -> RuleModel:
            signal, status = cells.pop(k)  # so that each sample is freed in turn
            y = block.transformed(signal, status, rules[k].transform)
            sample = Sample(y, block.expected_row(status), gaps(data.periods))
            model = _fit_entities(data, k, rules[k], moments[k][0], sample)
            advance()
            return model

        models = in_threads(fit, range(len(rules)))
    run = run_filters(data, models, 0.0, keep=False)
    for k, model in enumerate(models):
        models[k] = model.fit_level(run.evidence(slice(None), k), data.periods)
    return models, run


def choose_rho(data: Observations, models: Sequence[RuleModel], run: Run | None) -> float | None:
    """The estimate of rho, or None if no period has signals under two rules tied to eta."""
    terms = schedule(models, data.periods, None, seen_before(data.n_observed))
    tied = np.array([term.loads & term.gaussian for term in terms]) & (data.n_observed > 0)
    if tied.sum(axis=1).max() < 2:
        return None
    run = run or run_filters(data, models, 0.0, keep=False)
    return population.fit_rho(terms, [run.evidence(t) for t in range(len(terms))])


def _stated(data: Observations, k: int, rule: Rule, mean: float, variance: float) -> RuleModel:
    """Rule `k` with the rulebook's values and the defaults, and nothing estimated."""
    model = _with_defaults(data, k, rule, mean, variance)
    if rule.silence == "learn":
        return model.noted(
            translatable("the slope of silence is learnt only when estimating, so it is 0.")
        )
    return model


def _fit_entities(data: Observations, k: int, rule: Rule, mean: float, sample: Sample) -> RuleModel:
    """Rule `k` with its entity filter estimated, and a note for whatever could not be."""
    variance = sample.pooled_variance()
    model = _with_defaults(data, k, rule, mean, variance or variance_of(sample.y))
    if variance == 0:
        why = _NOTHING_TO_FIT[min(sample.counts.max(), 2)]
        return model.with_parameters(share_from_prior=True).noted(why)
    fitted = model.fit_entities(sample)
    if not sample.repeats:
        fitted = fitted.with_parameters(share_from_prior=True).noted(
            translatable(
                "no entity was seen twice, so persistence could not be estimated, and the prior "
                "decided how much of the spread is conduct (gamma2) and how much is noise."
            )
        )
    if not fitted.parameters.converged:
        return fitted.noted(
            translatable("estimation has not converged, so treat its variances with caution.")
        )
    return fitted


def _with_defaults(
    data: Observations, k: int, rule: Rule, mean: float, variance: float
) -> RuleModel:
    """`variance` is the data's, or 0 if they have none."""
    n = next((n for n in data.n_observed[:, k] if n), 0)
    model = kind_of(rule).with_defaults(data.names[k], rule, n, mean, variance)
    return model.slowed(data.strides[k])


def _sampled_cells(data: Observations) -> list[tuple[Floats, Statuses]]:
    """For each rule, the signal and the status by (period, entity) of a sample of those ever due.

    Entities are drawn, and then put in order, by `shuffled`. So neither the sample nor any part
    of it depends on the panel's order, blocks or chunks.
    """
    periods = range(len(data.periods))
    size = data.backend.signal.shape[2]
    chosen = np.ones((len(data.names), size), dtype=bool)
    if (data.n_due.max(axis=0) < size).any():
        by_block = zip(*data.backend.each(periods, _packed_due), strict=True)
        chosen = np.hstack([_ever_due(packed) for packed in by_block])
    order = shuffled(data.entities)
    cells = np.where(data.n_observed > 0, data.n_due, 0).sum(axis=0)
    columns = []  # for each rule, where the sample's entities stand among those picked
    for ever, count in zip(chosen, cells, strict=True):
        drawn = order[ever[order]]
        drawn = drawn[: math.ceil(len(drawn) * SAMPLE_CELLS / max(count, 1))]
        ever[:] = False
        ever[drawn] = True
        columns.append(np.cumsum(ever)[drawn] - 1)
    places = ([*map(np.flatnonzero, chosen[:, part])] for part in data.backend.blocks)
    picked = data.backend.each(periods, *(partial(_picked, own) for own in places))

    def gathered(k: int, item: int) -> np.ndarray:
        rows = (np.concatenate([part[k][item] for part in row]) for row in picked)
        return np.array([row[columns[k]] for row in rows])

    return [(gathered(k, 0), gathered(k, 1)) for k in range(len(chosen))]


def _packed_due(signal: Floats, status: Statuses) -> tuple[np.ndarray, int]:
    """Who is due by (rule, entity) at eight entities a byte, and the number of entities."""
    return np.packbits(is_due(status), axis=1), status.shape[1]


def _ever_due(periods: Sequence[tuple[np.ndarray, int]]) -> Bools:
    """By (rule, entity), from one block's `_packed_due` in each period."""
    bits, sizes = zip(*periods, strict=True)
    return np.unpackbits(np.bitwise_or.reduce(bits), axis=1, count=sizes[0]).astype(bool)


def _picked(places: list[Any], signal: Floats, status: Statuses) -> list[tuple[Floats, Statuses]]:
    """Each rule's cells at its own places, from arrays by (rule, entity)."""
    return [(signal[k, own], status[k, own]) for k, own in enumerate(places)]


def _first_moments(data: Observations, book: Rulebook) -> Floats:
    """By (rule, 2): the mean of the first period with a signal, and the first variance above 0.

    Later periods play no part, so tracking a period at a time gives what one run gives.
    """
    found = np.zeros((len(data.names), 2))
    seen = np.zeros(len(data.names), dtype=bool)
    for t, observed in enumerate(data.n_observed):
        wanted = np.flatnonzero((observed > 0) & (found[:, 1] == 0)).tolist()
        if not wanted:
            continue
        links = {k: book.rule(data.names[k]).transform for k in wanted}
        [parts] = data.backend.each([t], partial(_moments, links))
        for k, own in zip(wanted, zip(*parts, strict=True), strict=True):
            n, means, squares = np.array([part for part in own if part[0]]).T
            mean = means[0] + np.average(means - means[0], weights=n)
            variance = (squares + n * (means - mean) ** 2).sum() / max(n.sum() - 1, 1)
            found[k] = (found[k, 0] if seen[k] else mean, variance)
            seen[k] = True
    return found


def _moments(links: dict[int, Link], signal: Floats, status: Statuses) -> list[tuple[float, ...]]:
    """`block.moments` for the rules at these positions."""
    return [block.moments(signal, status, k, link) for k, link in links.items()]
