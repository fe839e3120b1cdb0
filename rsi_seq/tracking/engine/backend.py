"""What the loop asks of a back end, which holds the signals and works through blocks of entities.

There are two: `threaded.py` for a panel in memory, and `chunked.py` for one in Dask chunks.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.core.entities import EntityFilter
from rsi_seq.tracking.engine import block
from rsi_seq.tracking.engine.status import Statuses

R = TypeVar("R")
Work = Callable[[Floats, Statuses], R]  # on signals and statuses by (rule, entity)
PERIOD_RULE_ENTITY = ("period", "rule", "entity")  # entities are contiguous, for the kernels


class FilterPass(Protocol):
    """One run of the entity filters through the periods."""

    def predict(self, t: int, step: block.Step) -> Floats:
        """Predict period `t`, and return its sufficient statistics by (rule, statistic)."""

    def update(self, t: int, step: block.Step, levels: block.Levels) -> None:
        """Update the entities against the population's new levels."""

    def finish(self) -> tuple[Floats, Any, dict[str, Any]]:
        """The expected number below the standard by (period, rule), the last state, and c."""


class Backend(Protocol):
    """`signal` and `status` by (period, rule, entity), in memory or chunked."""

    signal: Any
    status: Any
    blocks: list[slice]  # of entities

    def each(self, periods: Sequence[int], *works: Work[R]) -> list[list[R]]:
        """What a function gives by (period, block). Give one for all blocks, or one for each."""

    def fetch(self, *arrays: Any) -> tuple[np.ndarray, ...]:
        """Bring small arrays that were derived from `signal` or `status` into memory."""

    def begin(self, filters: Sequence[EntityFilter], state: Any, keep: bool) -> FilterPass:
        """Start a pass. `state` is None for a first period, and `keep` asks for c."""
