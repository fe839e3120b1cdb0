"""Did it work? The effect of letters, visits or a law on those who were subject to them."""

import itertools
from collections.abc import Iterator
from numbers import Integral
from typing import Literal, get_args

import numpy as np
import xarray as xr

from rsi_seq.analysis.effect import assignment, conclusions
from rsi_seq.analysis.effect.actions import ActionSource, read_actions
from rsi_seq.analysis.effect.assignment import Labels
from rsi_seq.analysis.effect.campaign import Campaign
from rsi_seq.analysis.effect.labelled_effects import labelled, with_interval
from rsi_seq.analysis.effect.study import Finding, Study
from rsi_seq.analysis.still_filling import filling_periods
from rsi_seq.analysis.titles import titles_of
from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.language import localised, tr, translatable, trn
from rsi_seq.panel.columns import VISITED
from rsi_seq.progress import working
from rsi_seq.tracking import results

Chosen = Literal["record", "lot", "group"]
_FEWEST_CONTROLS = 5  # with which a group is compared with its own


@localised
@working(translatable("Comparing"))
def effect(
    result: xr.Dataset,
    actions: ActionSource,
    chosen: Chosen = "record",
    periods: int | None = None,
    cluster: str | None = None,
    by: str | None = None,
    *,
    dayfirst: bool | None = None,
    language: str | None = None,
) -> xr.Dataset:
    """What an action changed: the treated, against what they would have reported without it.

    Those chosen by record or by lot are predicted from the untreated with a like record. Those
    chosen as a group are compared by differences in differences (Callaway and Sant'Anna, 2021), or
    by synthetic differences (Arkhangelsky and others, 2021) if they are few and their past is long.

    Args:
        result: What `track` or `update` returned, with periods before and after the action. If it
            is backed by Dask, only the treated and a sample of the others are loaded.
        actions: A table or a file with `entity` and `period`: the first period that could be
            affected, or a date. A column `action` gives each kind of action its own effect. A list
            from `audit(..., hold_out=...)` is taken as it is, and its listed entities are compared
            with its held-out ones whatever `chosen` says.
        chosen: How the treated were chosen: "record", by anything that the panel holds, as an
            audit list is; "lot", at random; or "group", as a region or a sector, or on what only
            the inspector knew.
        periods: How many periods to count from each start. By default all.
        cluster: An attribute, such as "office", if the action was decided for each of its groups
            as a whole.
        by: An attribute, for the effect in each of its groups against that group's own untreated.
        dayfirst: Whether 01/02/2024 is in February, if neither the dates nor the returns show it.
        language: "en" or "fr", for sentences, errors and warnings.

    Returns:
        By `rule`, and by `group` and `action` if they are given: `effect`, in the signal's own
        units, with a 95% interval from `effect_lower` to `effect_upper`. With the same endings:
        `amount`, the effect times what was due, added over the treated and the periods counted;
        `silence`, the change in the share that is silent; `other`, the effect under the other
        assumption about how they were chosen; `overall`, the effect over all groups and actions;
        and `by_lag`, by the periods since the start, whose negative lags are a placebo. By `lag`
        too are the treated's `observed` and `expected` mean signals. `summary` says in words what
        was found. `n_treated`, `n_left_out`, `n_controls`, `treated_clusters`, `control_clusters`,
        `extrapolated`, `placebo_failed` and `method` say what it rests on.

    Raises:
        RsiError: If the result is smoothed, the actions cannot be read or name no entity of it, an
            attribute is unknown, or nobody is left to compare with.

    Example:
        >>> import rsi_seq as rsi
        >>> panel, _ = rsi.simulate("togo-letters", entities=400)
        >>> result = rsi.track(panel.sel(rule=["irpp"]), estimate=False)
        >>> found = rsi.effect(result, rsi.simulate_actions("togo-letters", entities=400))
        >>> found["by_lag"].dims
        ('rule', 'lag')
    """
    _check(result, chosen, periods)
    table = read_actions(actions, result, dayfirst)
    campaign = assignment.campaign_of(table, result, periods, cluster)
    if held_out := bool(table["held_out"].any()):
        chosen = "lot"
    campaign = campaign._replace(by_lot=chosen == "lot")
    splits = {}
    if by is not None:
        splits["group"] = assignment.group_labels(result, by, campaign)
    if "action" in table:
        splits["action"] = assignment.action_labels(table, campaign)

    by_record = chosen != "group"
    wholes = []
    findings = []
    pooled = set()
    for model in results.models_of(result):
        study = Study(result, model, campaign)
        wholes.append(study.finding(campaign, by_record, whole=not splits))
        if not splits:
            findings.append(wholes[-1])
            continue
        for group, part in _parts(campaign, splits):
            finding = study.finding(part, by_record)
            if group is not None and finding.signal.controls < _FEWEST_CONTROLS:
                wider = study.finding(part._replace(control=campaign.control), by_record)
                if wider.signal.controls > finding.signal.controls:
                    finding = wider
                    pooled.add(group)
            findings.append(finding)
    notes = _notes(result, campaign, wholes, sorted(pooled))

    coords = {"rule": result["rule"].values.tolist()} | {
        dim: labels.names for dim, labels in splits.items()
    }
    found = labelled(findings, coords, campaign.lags(result.sizes["period"]), chosen)
    overall = np.transpose([whole.signal.interval() for whole in wholes])
    found = found.assign({k: ("rule", v) for k, v in with_interval("overall", overall).items()})
    found.coords["amount_in"] = "rule", [whole.amount_in for whole in wholes]
    found.attrs = {
        "rulebook": result.attrs["rulebook"],
        "chosen": chosen,
        "held_out": int(held_out),
        "cluster": cluster or "",
        "visits": int(VISITED in result),
    }
    sentences = [conclusions.summary(one) for one in conclusions.each_of(found)]
    found["summary"] = (
        found["method"].dims,
        np.array(sentences, object).reshape(found["method"].shape),
    )
    notes += conclusions.all_cautions(found)
    for note in notes:
        warn(note)
    return found.assign_attrs(notes="\n".join(notes))


def _check(result: xr.Dataset, chosen: str, periods: int | None) -> None:
    results.check_result(result)
    if "smoothed" in result.attrs:
        raise RsiError(
            tr(
                "This result is smoothed, so its periods before the action hold what came after. "
                "Pass the result of track or update."
            )
        )
    if chosen not in get_args(Chosen):
        raise RsiError(
            tr(
                'chosen is {value!r}. Give "record" if the treated were chosen by what the panel '
                'holds, "lot" if at random, or "group" if as a group or on other knowledge.',
                value=chosen,
            )
        )
    if periods is not None and not (isinstance(periods, Integral) and periods >= 1):
        raise RsiError(tr("periods is {value!r}. Give a whole number from 1 up.", value=periods))


def _parts(campaign: Campaign, splits: dict[str, Labels]) -> Iterator[tuple[str | None, Campaign]]:
    """The campaign in each group and for each action, with the group's name."""
    for codes in itertools.product(*(range(len(labels.names)) for labels in splits.values())):
        part = campaign
        group = None
        for (dim, labels), code in zip(splits.items(), codes, strict=True):
            members = labels.codes == code
            part = part._replace(measured=part.measured & members)
            if dim == "group":
                part = part._replace(control=part.control & members)
                group = labels.names[code]
        yield group, part


def _notes(
    result: xr.Dataset, campaign: Campaign, wholes: list[Finding], pooled: list[str]
) -> list[str]:
    """`wholes` are by rule, and `pooled` are the groups that lacked controls."""
    if not any(whole.signal.treated for whole in wholes):
        raise RsiError(
            tr(
                "No treated entity has signals before and after its start, beside an untreated "
                "one. Check the dates of the actions. If everyone was acted on at once, use trend."
            )
        )
    notes = conclusions.left_out(list(titles_of(result).values()), wholes)
    if pooled:
        notes.append(
            trn(
                "The group {names} has too few untreated entities under some rule, so there it is "
                "compared with those of all groups.",
                "The groups {names} have too few untreated entities under some rule, so there they "
                "are compared with those of all groups.",
                len(pooled),
                names=listing(pooled),
            )
        )
    if capped := int(result["n_capped"].sum()):
        notes.append(
            trn(
                "{n:,} ratio outside 0 to 1 counts as the nearer end.",
                "{n:,} ratios outside 0 to 1 count as the nearer end.",
                capped,
            )
        )
    counted = result["period"].values[: campaign.starts[-1] + campaign.periods]
    still_open = {period for own in filling_periods(result).values() for period in own}
    if filling := [period for period in counted if period in still_open]:
        notes.append(
            tr(
                "Late returns or payments are still to come for {periods}, so an action that only "
                "hastens them counts there as a gain. To leave those out, count fewer periods.",
                periods=listing(filling),
            )
        )
    return notes
