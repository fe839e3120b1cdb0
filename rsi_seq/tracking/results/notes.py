"""What a user should hear about a run."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rsi_seq.errors import listing, suggestion, warn
from rsi_seq.rules.rulebook import Rulebook
from rsi_seq.tracking.engine.loop import Run
from rsi_seq.tracking.model import RuleModel

STRATEGIC = 4.0  # standard errors; high, because the same entities are silent period after period
SILENCE = (
    "entities with a poor record go silent more often than the rest, so compliance is probably "
    'overstated. Set silence = "learn" in the rulebook.'
)


def warn_of_strangers(panel: xr.Dataset, book: Rulebook) -> None:
    """A name on one side only is often a typing error."""
    names = panel["rule"].values.tolist()
    for name in book.rules:
        if name not in names and names:
            warn(f"The rulebook's {name!r} is not in the panel. {suggestion(name, names)}")
    if book.rules and (unknown := [name for name in names if name not in book.rules]):
        warn(f"The rulebook says nothing of {listing(unknown)}, so the defaults apply.")


def warn_of_notes(models: Sequence[RuleModel]) -> None:
    holders: dict[str, list[str]] = {}
    for model in models:
        for note in model.parameters.notes.splitlines():
            holders.setdefault(note, []).append(model.name)
    for note, names in holders.items():
        warn(about(names, note))


def warn_of_run(run: Run, models: Sequence[RuleModel]) -> None:
    for period, level in zip(run.periods, run.levels, strict=True):
        if not level.converged:
            warn(f"The static step has not converged in '{period}'. Try pi = 1 or a stated rho.")
    scores = zip(models, pooled_silence(run.summary["silence_score"]), strict=True)
    if names := [r.name for r, score in scores if score > STRATEGIC and r.models_silence]:
        warn(about(names, SILENCE))


def pooled_silence(scores: np.ndarray) -> np.ndarray:
    """Over the leading axis of periods. A score is 0 where nothing can be said."""
    return scores.sum(axis=0) / np.sqrt(np.maximum(np.count_nonzero(scores, axis=0), 1))


def about(names: Sequence[str], note: str) -> str:
    return f"{'Rules' if len(names) > 1 else 'Rule'} {listing(names)}: {note}"
