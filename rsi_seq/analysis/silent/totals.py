"""The rate weighted by size, with the silent filled in, and the amount that is missing."""

from functools import partial
from numbers import Integral
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.analysis.amounts import AMOUNTS
from rsi_seq.analysis.groups import group_codes
from rsi_seq.analysis.money import overlapping_rules
from rsi_seq.analysis.returns import filing_rules
from rsi_seq.analysis.silent.projection import Band, TotalWeights, project
from rsi_seq.analysis.silent.records import cells_of
from rsi_seq.analysis.silent.sums import Sums
from rsi_seq.analysis.silent.weights import Weights
from rsi_seq.analysis.still_filling import filling_notes, filling_periods
from rsi_seq.analysis.unfiled.gaps import ByValue
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.progress import working
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results
from rsi_seq.tracking.forecast import MAX_STEPS, Outlook, outlooks
from rsi_seq.tracking.model import RuleModel
from rsi_seq.tracking.results.variables import INTERVAL

CAVEAT = translatable("The gap is what the signals show, not an estimate of hidden activity.")
_Z = ndtri(0.5 + INTERVAL / 2)
_GAP = "weight on the wrong side, as the signals show it; not an estimate of hidden activity"
_NAMES = {
    "rate": "weighted mean signal of those due, with missing signals filled in",
    "rate_lower": "lower end of the 95% interval of rate",
    "rate_upper": "upper end of the 95% interval of rate",
    "reported_rate": "weighted mean signal of those who reported",
    "share_reported": "share of the weight that reported",
    "gap": _GAP,
    "gap_lower": "lower end of the 95% interval of gap",
    "gap_upper": "upper end of the 95% interval of gap",
    "weight": "total weight of those due",
}


class AddedUp(NamedTuple):
    """What `totals` read from the entities. A backtest hands it from one origin to the next."""

    weights: Weights
    sums: Sums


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
    gap is what the signals show, not an estimate of hidden activity. On a log of visits, those who
    were not visited enter by what a visit would have found.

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
        obligations, `gap_in` names what each rule's gap is in, `counted` marks the gaps that are
        amounts and can be added with no money counted twice, and `still_filling` the periods whose
        late returns or payments are still to come. What was assumed is warned of, and is in
        `attrs["notes"]`, one note a line.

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
    ahead = outlooks(result, int(steps), np.array([0.5])) if steps else []
    return totals_after(None, result, weight, by, ahead, peers)[0]


def totals_after(
    earlier: AddedUp | None,
    result: xr.Dataset,
    weight: str | None,
    by: str | None,
    ahead: list[Outlook],
    peers: str | None,
) -> tuple[xr.Dataset, AddedUp]:
    """As `totals`, but the first periods keep the sums that an `earlier`, shorter result gave.

    `ahead` has each rule's coming levels, and is empty if no coming period is wanted.
    """
    codes, names = group_codes(result, by)
    filing = filing_rules(result, *FILING) if weight in (None, "amount_due") else []
    cells = cells_of(result, peers).assign(group=codes)
    weights, cells = Weights.choose(result, weight, cells, filing, earlier and earlier.weights)
    first = earlier.sums.due.shape[1] if earlier else 0
    sums = Sums.of(result, cells, weights, len(names), first)
    if earlier:
        for field, kept in zip(sums, earlier.sums, strict=True):
            field[:, :first] = kept
    table = _table(results.models_of(result), sums)
    taxed = ByValue.of(result, filing, codes, table, sums.squares)
    by_value = taxed.table
    filling = filling_periods(result)
    if ahead:
        final = np.array([~result.get_index("period").isin(own) for own in filling.values()])
        extended = partial(_with_coming, result, final, ahead)
        table = extended(table, sums.squares)
        by_value = extended(by_value, taxed.squares) if taxed.rules.any() else table
    # Filing is a share of returns unless amounts were asked for, but its gap is always an amount.
    table |= {name: by_value[name] for name in _NAMES if weight or name.startswith("gap")}
    sources = np.where(taxed.rules[:, None] & bool(weight), "amount_due", weights.names)

    notes = weights.notes.copy()
    if capped := int(sums.capped.sum()):
        note = trn(
            "{n:,} ratio outside 0 to 1 counts as the nearer end.",
            "{n:,} ratios outside 0 to 1 count as the nearer end.",
            capped,
        )
        notes.append(note)
    for note in notes:
        if note not in weights.routine:
            warn(note)
    notes += taxed.notes + filling_notes(result)
    found = _labelled(table, result, sources, notes).assign_coords(group=np.array(names, object))
    if results.rulebook_of(result).obligations:
        unfinished = np.transpose([found.get_index("period").isin(own) for own in filling.values()])
        found = found.assign_coords(still_filling=(("period", "rule"), unfinished))
        gap_in = np.where(taxed.rules, "amount_due", weights.names[:, -1])
        counted = np.isin(gap_in, AMOUNTS) & ~np.isnan(table["gap"]).all(axis=(1, 2))
        counted &= ~result.get_index("rule").isin(overlapping_rules(result))
        found = found.assign_coords(gap_in=("rule", gap_in), counted=("rule", counted))
    if by is None:
        found = found.isel(group=0, drop=True)
    elif not sums.due[..., -1].any():  # nobody is in the last group, that of the unknown
        found = found.isel(group=slice(-1))
    return found, AddedUp(weights, sums)


def _table(models: list[RuleModel], sums: Sums) -> dict[str, Floats]:
    """The variables of the answer, by (rule, period, group).

    With variances v of the silent's w s, the squared distance to each end of the interval is
    c sum(r^2) + z^2 ((1 - c) sum(v) + the shared variance). r is an entity's own weighted distance
    on that side, and the concentration c is sqrt(sum(v^2)) / sum(v). So one dominant entity gives
    the total its own skewed interval, and many equal ones give the normal's.
    """
    low, high = np.transpose([model.link.domain for model in models])[..., None, None]
    weight = sums.reported + sums.silent
    with np.errstate(invalid="ignore", divide="ignore"):
        concentration = np.nan_to_num(np.sqrt(sums.variance_square) / sums.variance)
        normal = _Z**2 * ((1 - concentration) * sums.variance + sums.shared_variance)
        below = np.sqrt(concentration * sums.below + normal)
        above = np.sqrt(concentration * sums.above + normal)
        filled = sums.silent_value + sums.bias
        # Whatever the silent did, it lies within the signal's range.
        ends = np.array([filled, filled - below, filled + above])
        ends = np.where(sums.silent > 0, np.clip(ends, low * sums.silent, high * sums.silent), 0.0)
        rates = Band(*(sums.reported_value + ends) / weight)
        gaps = _gaps(models, rates, weight)
        rates = rates.widened(_margin_of_weights(sums, rates.centre) / weight, low, high)
        gaps = gaps.widened(_margin_of_weights(sums, _perfect(models)), 0, np.inf)
        reported = [sums.reported_value / sums.reported, sums.reported / weight]
    return dict(zip(_NAMES, [*rates, *reported, *gaps, weight], strict=True))


def _perfect(models: list[RuleModel]) -> Floats:
    """By (rule, 1, 1): the signal that leaves no gap, or NaN if the rule is not a share."""
    best = [float(model.rule.sign > 0) if model.link.is_share else np.nan for model in models]
    return np.reshape(best, (-1, 1, 1))


def _gaps(models: list[RuleModel], rates: Band, weight: Floats) -> Band:
    """The weight times the rate's distance from a perfect signal."""
    perfect = _perfect(models)
    centre, *ends = np.abs(perfect - np.where(weight == 0, 0.0, rates)) * weight
    return Band(centre, np.minimum(*ends), np.maximum(*ends))


def _margin_of_weights(sums: Sums, origin: Floats) -> Floats:
    """The half-width of the interval that the assumed weights give to the sum of w (s - origin)."""
    own = sums.weight_variance_square - 2 * origin * sums.weight_variance_value
    own += origin**2 * sums.weight_variance
    shared = sums.weight_drift_value - origin * sums.weight_drift
    return _Z * np.sqrt(np.maximum(own, 0) + shared**2)


def _with_coming(
    result: xr.Dataset,
    final: Bools,
    ahead: list[Outlook],
    table: dict[str, Floats],
    squares: Floats,
) -> dict[str, Floats]:
    """Add the coming periods. `final` and `squares` are as in `TotalWeights`."""
    past = Band(table["rate"], table["rate_lower"], table["rate_upper"])
    held = TotalWeights(table["weight"], squares, table["share_reported"], final)
    rates, weight = project(result, ahead, past, held)
    reported = [np.full(weight.shape, np.nan), np.where(weight > 0, 0.0, np.nan)]
    coming = [*rates, *reported, *_gaps(results.models_of(result), rates, weight), weight]
    return {
        name: np.concatenate([table[name], values], axis=1)
        for name, values in zip(_NAMES, coming, strict=True)
    }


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
