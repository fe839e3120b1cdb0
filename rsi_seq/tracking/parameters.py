"""Give every rule its parameters, and say what the data could not settle."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rsi_seq.core import population
from rsi_seq.core.arrays import in_threads, thread_count
from rsi_seq.core.likelihood import Sample, variance_of
from rsi_seq.progress import progress
from rsi_seq.rules.rulebook import Rule, Rulebook
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.loop import Run, run_filters, seen_before
from rsi_seq.tracking.engine.observations import Observations
from rsi_seq.tracking.kinds import kind_of
from rsi_seq.tracking.model import RuleModel, gaps, schedule

SAMPLE_CELLS = 600_000  # a rule; enough to put its variances within about 1%


def choose_parameters(
    data: Observations, book: Rulebook, estimate: bool
) -> tuple[list[RuleModel], Run | None]:
    """Each rule's parameters, and the run at rho = 0 that estimating them took."""
    rules = [book.rule(name) for name in data.names]
    if not estimate:
        return [_stated(data, k, rule) for k, rule in enumerate(rules)], None
    models: list[RuleModel] = []
    batch = thread_count()
    for first in progress(range(0, len(rules), batch), "Estimating"):
        jobs = [
            _starting_point(data, k, rules[k]) for k in range(first, min(first + batch, len(rules)))
        ]
        models += in_threads(lambda job: _fit_entities(*job), jobs)
    run = run_filters(data, models, 0.0, keep=False)
    for k, model in enumerate(models):
        models[k] = model.fit_level(run.evidence(slice(None), k), data.periods)
    return models, run


def choose_rho(data: Observations, models: Sequence[RuleModel], run: Run | None) -> float | None:
    """None if no period has two rules that speak of eta."""
    terms = schedule(models, data.periods, None, seen_before(data.n_observed))
    speaking = np.array([term.loads & term.gaussian for term in terms]) & (data.n_observed > 0)
    if speaking.sum(axis=1).max() < 2:
        return None
    run = run or run_filters(data, models, 0.0, keep=False)
    return population.fit_rho(terms, [run.evidence(t) for t in range(len(terms))])


def _stated(data: Observations, k: int, rule: Rule) -> RuleModel:
    model = _with_defaults(data, k, rule, *_first_moments(data, k, rule))
    if rule.silence == "learn":
        return model.noted("the slope of silence is learnt only when estimating, so it is 0.")
    return model


def _starting_point(data: Observations, k: int, rule: Rule) -> tuple[RuleModel, Sample]:
    sample = _sample(data, k, rule)
    mean, _ = _first_moments(data, k, rule)
    variance = sample.pooled_variance() or variance_of(sample.y)
    return _with_defaults(data, k, rule, mean, variance), sample


def _sample(data: Observations, k: int, rule: Rule) -> Sample:
    """Entities to which the rule has applied, drawn by a hash of position whatever the chunks."""
    cells = data.cells
    ever = cells.status[:, k].any(axis=0)
    share = SAMPLE_CELLS / max(data.n_due[:, k].sum(), 1)
    if share < 1:
        ever = ever & (_uniform(np.cumsum(ever)) < share)
    [chosen] = cells.fetch(np.flatnonzero(ever))
    signal, status = cells.fetch(cells.signal[:, k][:, chosen], cells.status[:, k][:, chosen])
    y = block.transformed(signal, status, rule.transform)
    return Sample(y, block.asked(status), gaps(data.periods))


def _uniform(position: np.ndarray) -> np.ndarray:
    """Multiples of the golden ratio fall evenly on [0, 1), in step with no period in the order."""
    return position * ((5**0.5 - 1) / 2) % 1


def _fit_entities(model: RuleModel, sample: Sample) -> RuleModel:
    if sample.pooled_variance() == 0:
        most = sample.counts.max()
        why = ("it has no signal", "no period has two signals", "its signals are all alike")
        return model.with_parameters(share_from_prior=True).noted(
            f"{why[min(most, 2)]}, so gamma2, sigma2 and persistence could not be estimated."
        )
    fitted = model.fit_entities(sample)
    if not sample.repeats:
        fitted = fitted.with_parameters(share_from_prior=True).noted(
            "no entity was seen twice, so persistence could not be estimated, and the prior "
            "decided how much of the spread is conduct (gamma2) and how much is noise."
        )
    if not fitted.parameters.converged:
        return fitted.noted("estimation has not converged, so treat its variances with caution.")
    return fitted


def _first_moments(data: Observations, k: int, rule: Rule) -> tuple[float, float]:
    """The mean of the first period with a signal, and the variance of the first that has any.

    Later periods play no part, so tracking a period at a time gives what one run gives.
    """
    periods = _moments(data, k, rule)
    mean, variance = next(periods, (0.0, 0.0))
    return mean, variance or next((variance for _, variance in periods if variance), 0.0)


def _with_defaults(
    data: Observations, k: int, rule: Rule, mean: float, variance: float
) -> RuleModel:
    """`variance` is the data's, or 0 if they have none."""
    n = next((n for n in data.n_observed[:, k] if n), 0)
    return kind_of(rule).with_defaults(data.names[k], rule, n, mean, variance)


def _moments(data: Observations, k: int, rule: Rule) -> Iterator[tuple[float, float]]:
    for t in np.flatnonzero(data.n_observed[:, k]).tolist():
        [parts] = data.cells.each([t], partial(block.moments, k=k, link=rule.transform))
        n, means, squares = np.array([part for part in parts if part[0]]).T
        mean = means[0] + np.average(means - means[0], weights=n)
        yield float(mean), float((squares + n * (means - mean) ** 2).sum() / max(n.sum() - 1, 1))
