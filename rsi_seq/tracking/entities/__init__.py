"""All that analysis may ask of a result's entities.

What depends on the kind of signal is asked of the rule's `RuleModel`, and never by its class.
"""

from rsi_seq.tracking.engine.blockwise import (
    map_entities,
    signals_of,
    summarise_entities,
    values_by,
)
from rsi_seq.tracking.engine.status import Status, is_due, is_expected, is_silent, status_of
from rsi_seq.tracking.entities.latest import at_positions, forward_filled, last_known, last_position
from rsi_seq.tracking.entities.replay import replay, replay_cells, track_group
from rsi_seq.tracking.entities.samples import load_entities, sample_entities
from rsi_seq.tracking.kinds import static_quantiles

__all__ = [
    "Status",
    "at_positions",
    "forward_filled",
    "is_due",
    "is_expected",
    "is_silent",
    "last_known",
    "last_position",
    "load_entities",
    "map_entities",
    "replay",
    "replay_cells",
    "sample_entities",
    "signals_of",
    "static_quantiles",
    "status_of",
    "summarise_entities",
    "track_group",
    "values_by",
]
