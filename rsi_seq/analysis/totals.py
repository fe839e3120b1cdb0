"""The rate weighted by size, with the silent filled in, and the amount that is missing."""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.groups import group_codes
from rsi_seq.analysis.money import overlapping_rules
from rsi_seq.analysis.nowcast import Nowcaster
from rsi_seq.analysis.projection import Band, Held, project
from rsi_seq.analysis.records import SILENCES, Record, cells_of, laid_out, sample_of
from rsi_seq.analysis.returns import filing_rules
from rsi_seq.analysis.silent_moments import Shared, Z, moments
from rsi_seq.analysis.still_filling import filling_notes, filling_periods
from rsi_seq.analysis.unfiled_gaps import ByValue
from rsi_seq.analysis.weights import Weights
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.progress import working
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.blockwise import summarise_entities
from rsi_seq.tracking.forecast import MAX_STEPS
from rsi_seq.tracking.model import RuleModel

CAVEAT = translatable("The gap is what the signals show, not an estimate of hidden activity.")
_GAP = "weight on the wrong side, as the signals show it; not an estimate of hidden activity"
_NAMES = {
    "rate": "weighted mean signal of those due, with the silent filled in",
    "rate_lower": "lower end of the 95% interval of rate",
    "rate_upper": "upper end of the 95% interval of rate",
    "reported_rate": "weighted mean signal of those who reported",
    "share_reported": "share of the weight that reported",
    "gap": _GAP,
    "gap_lower": "lower end of the 95% interval of gap",
    "gap_upper": "upper end of the 95% interval of gap",
    "weight": "total weight of those due",
}


class _Sums(NamedTuple):
    """Over the entities due, by (rule, period, group). w is a weight."""

    due: Floats  # their number
    capped: Floats
    squares: Floats  # of w
    reported: Floats  # w, over those who reported
    reported_value: Floats  # w times the signal
    doubt: Floats  # the variance of assumed weights
    doubt_value: Floats  # that, times the signal
    doubt_square: Floats  # that, times the signal's square
    drift: Floats  # the sd of the error that assumed weights share
    drift_value: Floats  # that, times the signal
    silent: Floats  # w; this and all that follow are over the silent
    silent_value: Floats  # w times the mean
    variance: Floats  # of w times the signal
    variance_square: Floats
    below: Floats  # the square of w times the interval's reach
    above: Floats


@localised
@working(translatable("Adding up"))
def totals(
    result: xr.Dataset,
    weight: str | None = None,
    by: str | None = None,
    steps: int = 0,
    *,
    peers: str | None = None,
    language: str | None = None,
) -> xr.Dataset:
    """The overall rate of each rule, counting the silent, and the amount that is missing.

    Reported signals enter as they are, and each silent entity by the mean of its `nowcast`. The
    gap is what the signals show, not an estimate of hidden activity.

    Under an obligation, the gap of `NAME_paid` is exactly what is unpaid. The rate of `NAME_filed`
    is the share of returns that came, and its gap an estimate of the tax on those that did not.

    Args:
        result: What `track` or `update` returned. If it is backed by Dask, it is not loaded.
        weight: A variable of the panel, or "equal". If left out, each rule takes in each period
            `amount_due`, or else `denominator`, or else equal weights. A missing weight is the
            entity's last known one, less after nil returns, or else a typical entity's. A negative
            one counts as 0.
        by: An attribute, such as "office", for a total in each of its groups.
        steps: How many coming periods to add, for the entities and the weights of the latest.
        peers: An attribute whose groups inform their silent members, as in `nowcast`.
        language: "en" or "fr", for errors and warnings.

    Returns:
        By (period, rule), and by `group` if asked: `rate`, with a 95% interval from `rate_lower`
        to `rate_upper`; `reported_rate`, among those who reported; `share_reported`, of the
        weight; `gap`, `gap_lower` and `gap_upper`, in the weight's units; and the total `weight`.
        The gap is the weight times 1 - rate, or times the rate where lower is better, and NaN for
        a rule that is not a share. The coordinate `weighted_by` names each rule's latest weight,
        `weight_source` that of each period, and `forecast` marks the coming periods. With
        obligations, `gap_in` names what each rule's gap is in, and `counted` marks the gaps that
        are amounts and can be added with no money counted twice. What was assumed is warned of,
        and is in `attrs["notes"]`, one note a line.

    Raises:
        RsiError: If the result is smoothed or cut, the weight or an attribute is unknown, or
            `steps` is not a whole number from 0 to 120.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate(entities=200)
        >>> total = rsi.totals(rsi.track(panel, rsi.scenario_rulebook()), by="segment", steps=1)
        >>> total["gap"].dims
        ('period', 'rule', 'group')
    """
    results.check_whole(result)
    if not isinstance(steps, Integral) or not 0 <= steps <= MAX_STEPS:
        raise RsiError(
            tr(
                "steps is {steps!r}. Give a whole number from 0 to {most}.",
                steps=steps,
                most=MAX_STEPS,
            )
        )
    codes, names = group_codes(result, by)
    filing = filing_rules(result, *FILING) if weight in (None, "amount_due") else []
    cells = cells_of(result, peers).assign(group=codes)
    weights, cells = Weights.choose(result, weight, cells, filing)
    sampled = sample_of(result, cells)
    caster = Nowcaster.fit(result, cells, sampled, range(result.sizes["period"]))
    sample, sizes = Record(caster.population, sampled), weights.of(sampled).value
    shared = Shared.measure(caster, sample, sizes, laid_out(sampled, "group")[0], len(names))

    rows = np.sum(summarise_entities(partial(_block_sums, caster, weights, len(names)), cells), 0)
    sums, exposure = _Sums(*rows[: -len(SILENCES)]), rows[-len(SILENCES) :]
    table = _table(caster.population.models, sums, exposure, shared)
    taxed = ByValue.of(result, filing, codes, table, sums.squares)
    by_value = taxed.table
    filling = filling_periods(result)
    if steps:
        final = np.array([~result.get_index("period").isin(own) for own in filling.values()])
        ahead = partial(_with_coming, result, final, sample.signal, sizes, int(steps))
        table = ahead(table, sums.squares)
        by_value = ahead(by_value, taxed.squares) if taxed.rules.any() else table
    # Filing is a share of returns unless amounts were asked for, but its gap is always an amount.
    table |= {name: by_value[name] for name in _NAMES if weight or name.startswith("gap")}
    sources = np.where(taxed.rules[:, None] & bool(weight), "amount_due", weights.names)

    notes = weights.notes + _capped(int(sums.capped.sum()))
    for note in notes:
        if note not in weights.routine:
            warn(note)
    notes += taxed.notes + filling_notes(filling)
    found = _labelled(table, result, sources, notes).assign_coords(group=np.array(names, object))
    if results.rulebook_of(result).obligations:
        gap_in = np.where(taxed.rules, "amount_due", weights.names[:, -1])
        counted = np.isin(gap_in, AMOUNTS) & ~np.isnan(table["gap"]).all(axis=(1, 2))
        counted &= ~result.get_index("rule").isin(overlapping_rules(result))
        found = found.assign_coords(gap_in=("rule", gap_in), counted=("rule", counted))
    if by is None:
        return found.isel(group=0, drop=True)
    return found if sums.due[..., -1].any() else found.isel(group=slice(-1))


def _block_sums(caster: Nowcaster, weights: Weights, groups: int, cells: xr.Dataset) -> Floats:
    """The fields of `_Sums`, then the sum of w times the sd for each kind of silence."""
    record, (size, own_sd, shared_sd) = Record(caster.population, cells), weights.of(cells)
    out = np.zeros((len(_Sums._fields) + len(SILENCES), *size.shape[:2], groups))
    sums, exposure = _Sums(*out[: -len(SILENCES)]), out[-len(SILENCES) :]

    def add(total: Floats, values: np.ndarray, among: np.ndarray) -> None:
        total += np.bincount(among, values, len(total)) if len(total) > 1 else values.sum()

    for t, group in enumerate(laid_out(cells, "group")[0]):
        asked = record.status[:, t] == 1
        silent, value = asked & record.missing(t), np.zeros(asked.shape)
        for k, chosen, kind, guess in caster.guesses(record, t, silent):
            mean, sd, below, above = moments(guess, caster.population.models[k].link)
            value[k, chosen], w, among = mean, size[k, t, chosen], group[chosen]
            add(exposure[kind, k, t], w * sd, among)
            square = w**2 + own_sd[k, t, chosen] ** 2  # the mean square of a weight in doubt
            variance = square * sd**2
            terms = w, w * mean, variance, variance**2, square * below**2, square * above**2
            for total, term in zip(sums[-len(terms) :], terms, strict=True):
                add(total[k, t], term, among)
        for k, model in enumerate(caster.population.models):
            given, seen = record.signal[k, t], asked[k] & ~silent[k]
            s = np.where(seen, np.clip(given, *model.link.domain), value[k])
            w, v, drift = np.where(seen, size[k, t], 0.0), own_sd[k, t] ** 2, shared_sd[k, t]
            parts = [asked[k], seen & (s != given), size[k, t] ** 2, w, w * s]
            if v.any():
                parts += [v, v * s, v * s * s, drift, drift * s]
            for total, term in zip(sums, parts, strict=False):
                add(total[k, t], term, group)
    return out


def _table(
    models: list[RuleModel], sums: _Sums, exposure: Floats, shared: Shared
) -> dict[str, Floats]:
    """The variables of the answer, by (rule, period, group)."""
    bias, shared_variance = shared.of(exposure)
    low, high = np.transpose([model.link.domain for model in models])[..., None, None]
    weight = sums.reported + sums.silent
    with np.errstate(invalid="ignore", divide="ignore"):
        # One giant has its own lopsided interval, and many equals have the normal's. Skewness fades
        # as this concentration does.
        giant = np.nan_to_num(np.sqrt(sums.variance_square) / sums.variance)
        normal = Z**2 * ((1 - giant) * sums.variance + shared_variance)
        below, above = (giant * side + normal for side in (sums.below, sums.above))
        filled = sums.silent_value + bias
        # Whatever the silent did, it lies within the signal's range.
        ends = np.array([filled, filled - np.sqrt(below), filled + np.sqrt(above)])
        ends = np.where(sums.silent > 0, np.clip(ends, low * sums.silent, high * sums.silent), 0.0)
        rates = Band(*(sums.reported_value + ends) / weight)
        gaps = _gaps(models, rates, weight)
        rates = rates.widened(_reach_of_weights(sums, rates.centre) / weight, low, high)
        gaps = gaps.widened(_reach_of_weights(sums, _perfect(models)), 0, np.inf)
        reported = sums.reported_value / sums.reported, sums.reported / weight
    return dict(zip(_NAMES, [*rates, *reported, *gaps, weight], strict=True))


def _perfect(models: list[RuleModel]) -> Floats:
    """By (rule, 1, 1): the signal that leaves no gap, or NaN if the rule is not a share."""
    best = [float(model.rule.sign > 0) if model.link.is_share else np.nan for model in models]
    return np.reshape(best, (-1, 1, 1))


def _gaps(models: list[RuleModel], rates: Band, weight: Floats) -> Band:
    perfect = _perfect(models)
    centre, *ends = np.abs(perfect - np.where(weight == 0, 0.0, rates)) * weight
    return Band(centre, np.minimum(*ends), np.maximum(*ends))


def _reach_of_weights(sums: _Sums, origin: Floats) -> Floats:
    """How far the assumed weights could move the weighted sum of the signals less `origin`."""
    variance = sums.doubt_square - 2 * origin * sums.doubt_value + origin**2 * sums.doubt
    return Z * np.sqrt(np.maximum(variance, 0) + (sums.drift_value - origin * sums.drift) ** 2)


def _with_coming(
    result: xr.Dataset,
    final: Bools,
    signal: Floats,
    weights: Floats,
    steps: int,
    table: dict[str, Floats],
    squares: Floats,
) -> dict[str, Floats]:
    """Add the coming periods. `signal` and `weights` are a sample's, by (rule, period, entity)."""
    past = Band(table["rate"], table["rate_lower"], table["rate_upper"])
    held = Held(table["weight"], squares, table["share_reported"], final)
    rates, weight = project(result, steps, past, held, signal, weights)
    reported = np.full(weight.shape, np.nan), np.where(weight > 0, 0.0, np.nan)
    coming = [*rates, *reported, *_gaps(results.models_of(result), rates, weight), weight]
    return {
        name: np.concatenate([table[name], values], axis=1)
        for name, values in zip(_NAMES, coming, strict=True)
    }


def _capped(count: int) -> list[str]:
    note = trn(
        "{n:,} ratio outside 0 to 1 counts as the nearer end.",
        "{n:,} ratios outside 0 to 1 count as the nearer end.",
        count,
    )
    return [note] if count else []


def _labelled(
    table: dict[str, Floats],
    result: xr.Dataset,
    sources: np.ndarray,
    notes: list[str],
) -> xr.Dataset:
    """`sources` names the weights by (rule, period)."""
    periods = results.periods_of(result)
    coming = [periods[-1] + h for h in range(1, table["rate"].shape[1] - len(periods) + 1)]
    sources = np.hstack([sources, sources[:, -1:].repeat(len(coming), axis=1)])
    return xr.Dataset(
        {
            name: (("period", "rule", "group"), table[name].swapaxes(0, 1), {"long_name": text})
            for name, text in _NAMES.items()
        },
        {
            "period": np.array([str(period) for period in periods + coming], dtype=object),
            "rule": result["rule"].variable,
            "forecast": ("period", np.arange(len(periods + coming)) >= len(periods)),
            "weighted_by": ("rule", sources[:, -1]),
            "weight_source": (("period", "rule"), sources.T),
        },
        {"rulebook": result.attrs["rulebook"], "caveat": tr(CAVEAT), "notes": "\n".join(notes)},
    )
