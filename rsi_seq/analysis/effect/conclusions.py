"""What `effect` found, in words, and what should make a reader doubt it."""

import math

import numpy as np
import xarray as xr
from scipy.special import ndtri

from rsi_seq.analysis.effect.study import Finding
from rsi_seq.analysis.money import written
from rsi_seq.language import cell, joined, number, tr, translatable, trn
from rsi_seq.rules.rulebook import title_of_rule
from rsi_seq.tracking import results
from rsi_seq.tracking.results.notes import about
from rsi_seq.tracking.results.variables import INTERVAL

FEW_CLUSTERS = 10
_MUCH_EXTRAPOLATED = 0.1
_TAIL = (1 - INTERVAL) / 2
_LEFT_OUT = {  # by the field of a `Finding` that counts them
    "no_record": translatable(
        "Treated entities with no signal from before their start are left out: {counts}."
    ),
    "no_control": translatable(
        "Treated entities with no control left by their start are left out: {counts}."
    ),
    "no_amount": translatable(
        "Treated entities with no known amount are given the median amount: {counts}."
    ),
}


def band(one: xr.Dataset, name: str) -> np.ndarray:
    """An estimate, then the ends of its interval."""
    return np.array([one[key].values for key in (name, f"{name}_lower", f"{name}_upper")])


def direction(estimate: np.ndarray) -> int:
    """1 or -1 if the whole interval is on that side of 0, and otherwise 0."""
    return int(estimate[1] > 0) - int(estimate[2] < 0)


def placebo_failed(lags: np.ndarray, by_lag: np.ndarray) -> bool:
    """Whether any period before the start shows an effect, after Bonferroni's correction."""
    value, _, upper = by_lag[:, (lags < 0) & ~np.isnan(by_lag[2])]
    widening = ndtri(_TAIL / max(len(value), 1)) / ndtri(_TAIL)
    return bool((np.abs(value) > widening * (upper - value)).any())


def each_of(found: xr.Dataset) -> list[xr.Dataset]:
    """A selection for each rule, and for each of its groups and actions."""
    sizes = found["effect"].sizes
    return [found.isel(dict(zip(sizes, at, strict=True))) for at in np.ndindex(*sizes.values())]


def title_of(one: xr.Dataset) -> str:
    """A selection's rule, with its group and its action if it has them."""
    name = one["rule"].item()
    title = title_of_rule(results.rulebook_of(one), name)
    parts = [cell(one[dim].item(), "group") for dim in ("group", "action") if dim in one.coords]
    return tr("{rule}: {group}", rule=title, group=", ".join(parts)) if parts else title


def sentence(one: xr.Dataset) -> str:
    """What was found, for one rule of one group and action."""
    effect = band(one, "effect")
    if np.isnan(effect[0]):
        return tr(
            "Nothing can be measured: no treated entity has signals before and after its start, "
            "beside an untreated one."
        )
    rule = results.rulebook_of(one).rule(one["rule"].item())
    words = _worded(effect, rule.transform.is_share)
    if np.isnan(effect[1]):
        found = tr(
            "The difference is {effect}, but one control cannot say how much of it is chance.",
            **words,
        )
    elif not direction(effect):
        found = tr(
            "No clear effect: {effect} ({lower} to {upper}). An effect of up to {missed} could "
            "have been missed.",
            **words,
        )
    elif direction(effect) * rule.sign > 0:
        found = tr("The action made things better: {effect} ({lower} to {upper}).", **words)
    else:
        found = tr("The action made things worse: {effect} ({lower} to {upper}).", **words)
    compared = trn(
        "It compares {n:,} treated entity with {controls:,} untreated.",
        "It compares {n:,} treated entities with {controls:,} untreated.",
        one["n_treated"].item(),
        controls=one["n_controls"].item(),
    )
    return " ".join(filter(None, [found, _in_money(one), compared]))


def left_out(titles: list[str], findings: list[Finding]) -> list[str]:
    """Notes on who could not be counted. Both lists are by rule."""
    notes = []
    for field, message in _LEFT_OUT.items():
        counts = [
            tr("{count:,} under {rule!r}", count=getattr(finding, field), rule=title)
            for title, finding in zip(titles, findings, strict=True)
            if getattr(finding, field)
        ]
        if counts:
            notes.append(tr(message, counts=joined(counts)))
    return notes


def all_cautions(found: xr.Dataset) -> list[str]:
    """Each caution once, with the rules to which it applies."""
    holders: dict[str, list[str]] = {}
    for one in each_of(found):
        for caution in cautions(one):
            holders.setdefault(caution, []).append(title_of(one))
    return [about(titles, caution) for caution, titles in holders.items()]


def cautions(one: xr.Dataset) -> list[str]:
    """Each starts in lower case, to follow the rule's name."""
    effect = band(one, "effect")
    if np.isnan(effect[0]):
        return []
    is_share = results.rulebook_of(one).rule(one["rule"].item()).transform.is_share
    chosen = one.attrs["chosen"]
    found = []
    if _disagree(effect, other := band(one, "other")) and chosen != "lot":
        found.append(_other_assumption(chosen, _worded(other, is_share)))
    if one["placebo_failed"]:
        found.append(
            tr(
                "the treated already differed from what was expected of them before the start, so "
                "the effect may not be the action's. Check the dates, and how they were chosen."
            )
        )
    if direction(silence := band(one, "silence")) and not one.attrs["visits"]:
        found.append(
            tr(
                "the share of the treated that is silent changed by {effect} ({lower} to {upper}). "
                "The effect is measured on those who report, so part of it may be a change in who "
                "does.",
                **_worded(silence, True),
            )
        )
    if one["extrapolated"] >= _MUCH_EXTRAPOLATED:
        found.append(
            tr(
                "{share:.0%} of the treated have a record that few or none of the untreated "
                "have, so that much of the estimate is extrapolated. Next time, hold some out "
                "by lot.",
                share=one["extrapolated"].item(),
            )
        )
    treated = one["treated_clusters"].item()
    controls = one["control_clusters"].item()
    if one.attrs["cluster"] and min(treated, controls) < FEW_CLUSTERS:
        found.append(
            tr(
                "there are too few clusters for a sure interval: {treated:,} with treated entities "
                "and {controls:,} with controls, where {needed} of each are needed.",
                treated=treated,
                controls=controls,
                needed=FEW_CLUSTERS,
            )
        )
    return found


def _disagree(effect: np.ndarray, other: np.ndarray) -> bool:
    """Whether the intervals are apart, or lead to different verdicts by more than a near miss."""
    if np.isnan([effect, other]).any():
        return False
    are_apart = other[1] > effect[2] or other[2] < effect[1]
    is_outside = not (effect[1] <= other[0] <= effect[2] and other[1] <= effect[0] <= other[2])
    return bool(are_apart or (is_outside and direction(effect) != direction(other)))


def _other_assumption(chosen: str, words: dict[str, str]) -> str:
    if chosen == "group":
        return tr(
            "the answer depends on how the treated were chosen. If it was by their record, the "
            "effect is {effect} ({lower} to {upper}).",
            **words,
        )
    return tr(
        "the answer depends on how the treated were chosen. If it was as a group, or on what the "
        "panel does not hold, the effect is {effect} ({lower} to {upper}).",
        **words,
    )


def is_money(one: xr.Dataset) -> bool:
    """Whether the amount is money. A denominator may count anything, unless there is a currency."""
    book = results.rulebook_of(one)
    return one["amount_in"].item() == "amount_due" or bool(book.currency and not book.obligations)


def _in_money(one: xr.Dataset) -> str:
    amount = band(one, "amount")
    if np.isnan(amount).any():
        return ""
    if is_money(one):
        message = tr("In money, over the periods counted: {amount} ({lower} to {upper}).")
        currency = results.rulebook_of(one).currency
    else:
        message = tr(
            "In the numerator's units, over the periods counted: {amount} ({lower} to {upper})."
        )
        currency = None
    total, lower, upper = (float(f"{value:.3g}") for value in amount)
    return message.format(
        amount=written(total, currency), lower=written(lower, None), upper=written(upper, None)
    )


def assumption(found: xr.Dataset) -> str:
    """What the estimates rest on."""
    if found.attrs["held_out"]:
        return tr(
            "The untreated were held out by lot from the same list, so this is an experiment. It "
            "measures the effect of being listed, whether or not a visit followed."
        )
    if found.attrs["chosen"] == "lot":
        return tr("This holds if the treated were drawn by lot from among all the entities.")
    if found.attrs["chosen"] == "record":
        return tr(
            "The treated are compared with the untreated that had a like record. This holds if "
            "they were chosen on nothing but what the panel shows."
        )
    if (found["method"] == "synthetic").any():
        return tr(
            "The few treated are compared with a mix of the untreated that had the same past. "
            "This holds if both would have gone on moving together."
        )
    alike = tr("This holds if the treated would have moved as the untreated did.")
    if found.attrs["cluster"]:
        return alike
    advice = tr("If whole offices or regions were chosen, name them with cluster (--cluster).")
    return f"{alike} {advice}"


def summary(one: xr.Dataset) -> str:
    return f"{sentence(one)} {assumption(one)}" if one["n_treated"] else sentence(one)


def by_chance(found: xr.Dataset) -> str:
    """A reminder, if there are several estimates and only some are clear."""
    effect = band(found, "effect").reshape(3, -1)
    clear = [direction(estimate) != 0 for estimate in effect.T if not np.isnan(estimate[1])]
    if all(clear) or not any(clear):
        return ""
    return tr(
        "Of {count:,} estimates, one in twenty can look clear by chance. Trust most the rules at "
        "which the action was aimed.",
        count=len(clear),
    )


def decimals_for(estimate: np.ndarray) -> int:
    """Enough to show two figures of an estimate's margin, or of itself if it has none."""
    size = estimate[2] - estimate[0] if estimate[2] > estimate[0] else abs(estimate[0])
    return min(max(1 - math.floor(math.log10(size)), 0), 6) if size > 0 else 0


def _worded(estimate: np.ndarray, is_share: bool) -> dict[str, str]:
    """A change and its interval as text. That of a share is in points."""
    values = estimate * (100 if is_share else 1)
    decimals = decimals_for(values)
    effect, lower, upper = (number(value, f"+z,.{decimals}f") for value in values)
    missed = number(np.abs(values).max(), f",.{decimals}f")
    if is_share:
        effect = tr("{value} points", value=effect)
        missed = tr("{value} points", value=missed)
    return {"effect": effect, "lower": lower, "upper": upper, "missed": missed}
