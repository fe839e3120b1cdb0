"""Leave some of a list's cases alone, by lot, so that the effect of the audits can be measured."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from rsi_seq.analysis.reasons import Reasons
from rsi_seq.core.arrays import Bools, Floats
from rsi_seq.errors import RsiError, warn
from rsi_seq.language import joined, period_label, tr
from rsi_seq.panel.sampling import shuffled
from rsi_seq.tracking import results
from rsi_seq.tracking.entities import is_expected, replay, status_of
from rsi_seq.tracking.model import RuleModel

HELD_OUT = "held_out"  # the column that marks them
_POWER = 0.8
_LEVEL = 0.95
_FEW = 10  # cases in an arm, below which a comparison says little
_RECENT = 12  # periods with signals, whose errors are used
_MOST_NAMED = 3  # rules in the sentence


def to_visit(cases: pd.DataFrame) -> pd.DataFrame:
    """A list without the cases that are held out."""
    return cases[~cases[HELD_OUT].astype(bool)] if HELD_OUT in cases else cases


def held_out_by_lot(cases: pd.DataFrame, share: float, lottery: str) -> Bools:
    """By case: it is to be left alone. An inspector's pick never is.

    This is systematic sampling (Madow, 1949) of the cases, shuffled within each group. So every
    case has the same chance, and every group gives its share to within one case.
    """
    drawable = np.flatnonzero(cases["chosen_by"] != "inspector")
    size = len(drawable)
    count = int(share * size + 0.5)
    _check_arms(share, count, size)
    order = drawable[shuffled(pd.Index(cases["entity"].iloc[drawable]), f"hold out {lottery}")]
    if "group" in cases:
        order = order[np.argsort(cases["group"].to_numpy()[order], kind="stable")]
    start = np.random.default_rng(list(lottery.encode())).integers(size)
    held = np.zeros(len(cases), bool)
    held[order[(start + size * np.arange(count)) // count]] = True
    return held


def _check_arms(share: float, count: int, size: int) -> None:
    """`count` of the `size` cases that are not inspectors' picks are to be held out."""
    if share == 1:
        raise RsiError(tr("A hold-out of 1 leaves nobody to visit. Give a share such as 0.2."))
    smaller = min(count, size - count)
    if smaller >= _FEW:
        return
    message = tr(
        "A hold-out of {share:.3g} leaves {held:,} alone and {visited:,} to visit, not counting "
        "inspectors' picks. That is too few to compare. For {few} on each side, list at least "
        "{needed:,} cases, or bring the share nearer to 0.5.",
        share=share,
        held=count,
        visited=size - count,
        few=_FEW,
        needed=int(np.ceil(_FEW / min(share, 1 - share) - 1e-9)),
    )
    if not smaller:
        raise RsiError(message)
    warn(message)


def detectable_effects(result: xr.Dataset, cases: pd.DataFrame) -> dict[str, float]:
    """By rule, the least effect on one period's mean signal that the lot is likely to show.

    `result` is in memory, and holds the cases' entities in their order. The effect is Bloom's
    (1995) minimum detectable one, in the signal's own units:

        (t(0.975) + t(0.8)) * sd * sqrt(1 / held + 1 / visited)

    Here sd is that of the cases' one-step errors, and `held` and `visited` are the signals that
    each arm can be expected to give. It is NaN where there are too few of either.
    """
    drawn = (cases["chosen_by"] != "inspector").to_numpy()
    held = cases[HELD_OUT].to_numpy()[drawn]
    result = result.isel(entity=drawn)
    effects = {}
    for model in results.models_of(result):
        errors, answers = _errors_and_answers(result, model)
        arms = np.array([answers[held].sum(), answers[~held].sum()])
        effects[model.name] = np.nan
        if arms.min() >= 2 and len(errors):
            dof = _welch_dof(arms)
            multiplier = stdtrit(dof, (1 + _LEVEL) / 2) + stdtrit(dof, _POWER)
            effects[model.name] = float(multiplier * np.sqrt(np.mean(errors**2) * np.sum(1 / arms)))
    return effects


def _welch_dof(arms: Floats) -> float:
    """Welch and Satterthwaite's degrees of freedom, for two arms with one variance."""
    return np.sum(1 / arms) ** 2 / np.sum(1 / (arms**2 * (arms - 1)))


def _errors_and_answers(result: xr.Dataset, model: RuleModel) -> tuple[Floats, Floats]:
    """A rule's recent one-step errors, and by entity the chance that it gives the next signal.

    Both arms share a period's mean error, so that is taken out.
    """
    one = result.sel(rule=model.name)
    signals = one.variables["signal"].transpose("period", "entity").values
    expected = is_expected(status_of(one).transpose("period", "entity").values)
    seen = expected & ~np.isnan(signals)
    periods = np.flatnonzero(seen.sum(axis=1) > 1)[-_RECENT:]
    history = results.history_of(result, model)
    errors = [np.empty(0)]
    for t, step in enumerate(replay(result, model)):
        if t in periods:
            centre = model.predictive(step.predicted, *history.level(t)).expected()
            own = (signals[t] - model.link.inverse(centre))[seen[t]]
            errors.append((own - own.mean()) * np.sqrt(len(own) / (len(own) - 1)))
    due = one.variables["applies"].transpose("period", "entity").values
    if not len(periods):
        return errors[0], np.zeros(due.shape[1])
    last = periods[-1]
    own_rate = seen[periods].sum() / due[periods].sum()
    # It takes a signal to be listed, so the cases' own rate flatters them where signals are rare.
    rate = min(own_rate, history.n_observed[last] / history.n_due[last])
    return np.concatenate(errors), rate * due[np.flatnonzero(due.any(axis=1))[-1]]


def design_note(result: xr.Dataset, cases: pd.DataFrame, effects: dict[str, float]) -> str:
    """Say who is held out, and what could be detected under the rules that list the most cases."""
    held = int(cases[HELD_OUT].sum())
    design = tr(
        "Held out by lot: {held:,} of the {size:,} cases. Leave them alone, so that the effect of "
        "the audits can be measured from {start} on.",
        held=held,
        size=len(cases),
        start=period_label(cases["start"].iloc[0]),
    )
    by_cases = cases["rule"].value_counts().index
    named = [rule for rule in by_cases if effects[rule] > 0][:_MOST_NAMED]
    if not named:
        power = tr("Their record is too short to say how small an effect could be detected.")
    else:
        power = tr(
            "With one period's signals, the smallest effect that is likely to show is about "
            "{effects} (80% power, 95% level).",
            effects=joined(Reasons(result).difference(rule, effects[rule]) for rule in named),
        )
    return f"{design} {power}"
