"""What a user should hear about a run."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rsi_seq.errors import listing, suggestion, warn
from rsi_seq.language import tr, translatable, trn
from rsi_seq.panel.contract import CELL
from rsi_seq.rules.rulebook import Rulebook, title_of_rule
from rsi_seq.tracking import results
from rsi_seq.tracking.engine.loop import Run
from rsi_seq.tracking.model import RuleModel

STRATEGIC = 4.0  # standard errors; high, because the same entities are silent period after period
SILENCE = translatable(
    "entities with a poor record go silent more often than the rest, so compliance is probably "
    'overstated. Set silence = "learn" in the rulebook.'
)
YES_NO = translatable(
    "every signal is 0 or 1 but is read as a ratio, so compliance is not the share that said yes. "
    'Set link = "binary" in the rulebook.'
)
BINARY_PERSISTENCE = translatable(
    "persistence is, for a binary rule, the weight that an entity's past answers keep each period. "
    "It does not say how far entities differ: a low strength does."
)
_FEWEST_ANSWERS = 10  # signals that show a pattern
_FIRST_ENTITIES = 256  # entities that are read first, which is usually enough


def warn_of_strangers(panel: xr.Dataset, book: Rulebook) -> None:
    """Warn of a rule that only the panel or only the rulebook names: often a typing error."""
    names = panel["rule"].values.tolist()
    for name in book.rules:
        # The reader has said why it left out a rule of an obligation.
        if name not in names and names and not book.obligation_of(name):
            hint = suggestion(name, names)
            warn(tr("The rulebook's {name!r} is not in the panel. {hint}", name=name, hint=hint))
    if book.rules and (unknown := [name for name in names if name not in book.rules]):
        warn(
            tr(
                "The rulebook says nothing of {names}, so the defaults apply.",
                names=listing(unknown),
            )
        )


def warn_of_notes(models: Sequence[RuleModel]) -> None:
    """Give each note of estimation once, with the rules that have it."""
    holders: dict[str, list[str]] = {}
    for model in models:
        for note in model.parameters.notes.splitlines():
            holders.setdefault(note, []).append(model.title)
    for note, names in holders.items():
        warn(about(names, tr(note)))


def warn_of_run(run: Run, models: Sequence[RuleModel], is_log: bool) -> None:
    """Warn of a static step that did not converge, and of silence that follows conduct."""
    for period, level in zip(run.periods, run.levels, strict=True):
        if not level.converged:
            warn(
                tr(
                    "The static step has not converged in '{period}'. Try pi = 1 or a stated rho.",
                    period=period,
                )
            )
    if is_log:  # a gap between visits is no silence
        return
    scores = zip(models, pooled_silence(run.summary["silence_score"]), strict=True)
    if names := [model.title for model, score in scores if score > STRATEGIC]:
        warn(about(names, tr(SILENCE)))


def warn_of_yes_no(result: xr.Dataset) -> None:
    """For every verb that makes or shows `compliance`."""
    if names := yes_no_rules(result):
        book = results.rulebook_of(result)
        warn(about([title_of_rule(book, name) for name in names], tr(YES_NO)))


def yes_no_rules(result: xr.Dataset) -> list[str]:
    """The rules that are read as ratios, though their signals are all 0 or 1, and not all alike.

    A selection of entities cannot show that, so it has none.
    """
    book = results.rulebook_of(result)
    names = result["rule"].values
    means = results.table(result, "raw_mean")
    counts = results.table(result, "n_observed").sum(0)
    mixed = ((means > 1e-9) & (means < 1 - 1e-9)).any(axis=0) & (counts >= _FEWEST_ANSWERS)
    suspects = np.flatnonzero(mixed & [book.rule(name).transform.caps for name in names])
    # A true ratio gives itself away among the first entities, which spares reading the others.
    for entities in slice(_FIRST_ENTITIES), slice(None):
        if not suspects.size:
            return []
        signal, due = (
            result.variables[name].isel(entity=entities).isel(rule=suspects).transpose(*CELL).data
            for name in ("signal", "applies")
        )
        given = due & ~np.isnan(signal)
        kinds = np.stack([given, given & ((signal == 0) | (signal == 1))])
        total, answers = np.asarray(kinds.sum(axis=(1, 2)))
        suspects = suspects[answers == (total if entities.stop else counts[suspects])]
    return names[suspects].tolist()


def pooled_silence(scores: np.ndarray) -> np.ndarray:
    """Over the leading axis of periods. A score is 0 where nothing can be said."""
    return scores.sum(axis=0) / np.sqrt(np.maximum(np.count_nonzero(scores, axis=0), 1))


def about(names: Sequence[str], note: str) -> str:
    """A note on the rules that have these titles. It is translated, and starts in lower case."""
    return trn(
        "Rule {names}: {note}", "Rules {names}: {note}", len(names), names=listing(names), note=note
    )
