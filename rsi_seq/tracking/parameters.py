"""Give every rule its parameters, and say what the data could not settle."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from rsi_seq.core import beta, population
from rsi_seq.core.arrays import in_threads, thread_count
from rsi_seq.core.beta import default_discount
from rsi_seq.core.entities import BinaryFilter
from rsi_seq.core.fit_entities import Sample, fit_binary, fit_gaussian
from rsi_seq.core.fit_trend import trend_grid
from rsi_seq.progress import progress
from rsi_seq.rules.rulebook import Rule, Rulebook
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.loop import Run, run_filters, seen_before
from rsi_seq.tracking.engine.survey import Survey
from rsi_seq.tracking.model import Parameters, Tracked, gaps, given, schedule

SAMPLE_CELLS = 600_000  # a rule; enough to put its variances within about 1%


def choose_parameters(
    data: Survey, book: Rulebook, estimate: bool
) -> tuple[list[Tracked], Run | None]:
    """Each rule's parameters, and the run at rho = 0 that estimating them took."""
    rules = [book.rule(name) for name in data.names]
    if not estimate:
        return [_stated(data, k, rule) for k, rule in enumerate(rules)], None
    tracked: list[Tracked] = []
    batch = thread_count()
    for first in progress(range(0, len(rules), batch), "Estimating"):
        jobs = [_job(data, k, rules[k]) for k in range(first, min(first + batch, len(rules)))]
        tracked += in_threads(lambda job: _fit_entities(*job), jobs)
    run = run_filters(data, tracked, 0.0, keep=False)
    return [_fit_trend(rule, run, k) for k, rule in enumerate(tracked)], run


def choose_rho(data: Survey, rules: Sequence[Tracked], run: Run | None) -> float | None:
    """None if no period has two rules that speak of eta."""
    terms = schedule(rules, data.periods, None, seen_before(data.n_observed))
    speaking = np.array([term.loads & ~term.binary for term in terms]) & (data.n_observed > 0)
    if speaking.sum(axis=1).max() < 2:
        return None
    run = run or run_filters(data, rules, 0.0, keep=False)
    return population.fit_rho(terms, [run.evidence(t) for t in range(len(terms))])


def _stated(data: Survey, k: int, rule: Rule) -> Tracked:
    tracked = with_defaults(data, k, rule, *first_moments(data, k, rule))
    if rule.silence == "learn":
        return tracked.noted("the slope of silence is learnt only when estimating, so it is 0.")
    return tracked


def _job(data: Survey, k: int, rule: Rule) -> tuple[Tracked, Sample]:
    sample = _sample(data, k, rule)
    mean, _ = first_moments(data, k, rule)
    variance = _pooled_variance(sample) or _variance(sample.y)
    return with_defaults(data, k, rule, mean, variance), sample


def _sample(data: Survey, k: int, rule: Rule) -> Sample:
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


def _variance(y: np.ndarray) -> float:
    y = y[~np.isnan(y)]
    return float(np.var(y - y[0], ddof=1)) if y.size > 1 else 0.0


def _pooled_variance(sample: Sample) -> float:
    weights = np.maximum(sample.counts - 1, 0)
    return float(weights @ [_variance(y) for y in sample.y] / max(weights.sum(), 1))


def _fit_entities(tracked: Tracked, sample: Sample) -> Tracked:
    if _pooled_variance(sample) == 0:
        most = sample.counts.max()
        why = ("it has no signal", "no period has two signals", "its signals are all alike")
        return tracked.with_values(share_from_prior=True).noted(
            f"{why[min(most, 2)]}, so gamma2, sigma2 and persistence could not be estimated."
        )
    fitted = (_fit_binary if tracked.binary else _fit_gaussian)(tracked, sample)
    if not sample.repeats:
        fitted = fitted.with_values(share_from_prior=True).noted(
            "no entity was seen twice, so persistence could not be estimated, and the prior "
            "decided how much of the spread is conduct (gamma2) and how much is noise."
        )
    if not fitted.values.converged:
        return fitted.noted("estimation has not converged, so treat its variances with caution.")
    return fitted


def _fit_binary(tracked: Tracked, sample: Sample) -> Tracked:
    if not sample.repeats:
        return tracked
    v = tracked.values
    model, converged = fit_binary(sample, BinaryFilter(v.strength, v.persistence))
    return tracked.with_values(
        strength=model.strength,
        persistence=model.persistence,
        gamma2=v.sigma2 / (model.strength + 1),
        converged=converged,
    )


def _fit_gaussian(tracked: Tracked, sample: Sample) -> Tracked:
    rule, learn = tracked.rule, tracked.rule.silence == "learn"
    hold = bool(rule.persistence) and rule.gamma2 is None
    fit = fit_gaussian(
        sample, tracked.gaussian, tracked.values.data_variance, learn_slope=learn, hold=hold
    )
    model, flat = fit.filter, sample.repeats and not fit.persistent
    sigma2 = model.gamma2 + model.noise2
    gamma2 = 0.0 if rule.gamma2 == 0 else model.gamma2
    tracked = tracked.with_values(
        sigma2=sigma2,
        gamma2=gamma2,
        persistence=model.persistence,
        nu=model.nu,
        kappa=model.kappa,
        dispersion=max(tracked.values.data_variance / sigma2, 1.0) if model.nu < np.inf else 1.0,
        silence=model.slope * rule.sign + 0.0,
        converged=fit.converged,
        at_boundary=flat or gamma2 == 0,
        share_from_prior=flat and not hold and gamma2 > 0,
    )
    if tracked.values.share_from_prior:
        tracked = tracked.noted(
            "entities show no lasting differences, which is the boundary where persistence or "
            "gamma2 is 0. The data cannot tell which, so the prior decided gamma2's share."
        )
    elif tracked.values.at_boundary:
        tracked = tracked.noted("gamma2 is at its boundary of 0: entities differ by noise alone.")
    if learn and not fit.persistent:
        return tracked.noted(
            "the slope of silence is not identified without lasting differences between "
            "entities, so it is 0. To assume one, state it, such as silence = 0.6."
        )
    return tracked


def _fit_trend(tracked: Tracked, run: Run, k: int) -> Tracked:
    v, evidence = tracked.values, run.evidence(slice(None), k)
    observed, per_year = np.count_nonzero(evidence.n), run.periods[0].per_year
    if observed < 2:
        return (
            tracked
            if tracked.binary
            else tracked.noted(
                "q2 and omega2 need two periods with signals, so they stay at their priors."
            )
        )
    if tracked.binary:
        prior = beta.Counts.from_logit(np.array(v.mu), np.array(v.tau2))
        steps, centre = np.array(gaps(run.periods)), beta.default_discount(evidence.n.max())
        found = beta.fit_discount(prior, evidence.z, evidence.n, steps, centre)
        return tracked.with_values(discount=found)
    course, centres = tracked.course(run.periods), (v.q2_prior, v.omega2_prior)
    seasons = per_year if per_year > 1 and observed > 2 * per_year else 0
    grid = trend_grid(course, evidence, centres, seasons, v.data_variance)
    q2, omega2 = grid.variances()
    return tracked.with_values(q2=q2, omega2=omega2, seasonal=grid.season())


SHARE, PERSISTENCE, KAPPA = 0.75, 0.8, 0.9
_GAUSSIAN_KEYS = ("sigma2", "sigma2_bg", "gamma2", "q2", "omega2", "nu", "kappa", "offset")


def first_moments(data: Survey, k: int, rule: Rule) -> tuple[float, float]:
    """The mean of the first period with a signal, and the variance of the first that has any.

    Later periods play no part, so tracking a period at a time gives what one run gives.
    """
    periods = _moments(data, k, rule)
    mean, variance = next(periods, (0.0, 0.0))
    return mean, variance or next((variance for _, variance in periods if variance), 0.0)


def with_defaults(data: Survey, k: int, rule: Rule, mean: float, variance: float) -> Tracked:
    """`variance` is the data's, or 0 if they have none."""
    if rule.link == "binary":
        return _binary(data, k, rule, mean)
    V = variance or given(rule.sigma2, mean**2 if rule.link == "identity" and mean else 1.0)
    sigma2 = given(rule.sigma2, V if given(rule.gamma2, 0) < V else given(rule.gamma2, 0) / SHARE)
    q2, omega2 = given(rule.q2, 0.15**2 * V), given(rule.omega2, 0.1**2 * V)
    values = Parameters(
        mu=given(rule.mu, mean),
        tau2=given(rule.tau2, 10 * V),
        sigma2=sigma2,
        gamma2=given(rule.gamma2, SHARE * sigma2),
        persistence=given(rule.persistence, PERSISTENCE),
        sigma2_bg=given(rule.sigma2_bg, V),
        q2=q2,
        omega2=omega2,
        q2_prior=q2,
        omega2_prior=omega2,
        data_variance=V,
        nu=given(rule.nu, np.inf),
        kappa=given(rule.kappa, KAPPA),
        dispersion=1.0 if rule.nu is None else rule.nu / (rule.nu - 2),
        silence=rule.silence if isinstance(rule.silence, float) else 0.0,
    )
    return Tracked(data.names[k], rule, values)


def _binary(data: Survey, k: int, rule: Rule, rate: float) -> Tracked:
    n = next((n for n in data.n_observed[:, k] if n), 0)
    rate = (rate * n + 1) / (n + 2)
    values = Parameters(
        mu=given(rule.mu, 0.0),
        tau2=given(rule.tau2, 2.0),
        sigma2=rate * (1 - rate),
        gamma2=rate * (1 - rate) / 2,
        persistence=given(rule.persistence, PERSISTENCE),
        discount=given(rule.persistence, default_discount(n)),
    )
    tracked = Tracked(data.names[k], rule, values)
    if unused := [key for key in _GAUSSIAN_KEYS if getattr(rule, key) is not None]:
        return tracked.noted(f"a binary rule has no use for {', '.join(unused)}.")
    return tracked


def _moments(data: Survey, k: int, rule: Rule) -> Iterator[tuple[float, float]]:
    for t in np.flatnonzero(data.n_observed[:, k]).tolist():
        [parts] = data.cells.each([t], partial(block.moments, k=k, link=rule.transform))
        n, means, squares = np.array([part for part in parts if part[0]]).T
        mean = means[0] + np.average(means - means[0], weights=n)
        yield float(mean), float((squares + n * (means - mean) ** 2).sum() / max(n.sum() - 1, 1))
