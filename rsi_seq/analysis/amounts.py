"""What an entity is taken to owe in a period for which the panel gives no amount."""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats
from rsi_seq.tracking.entities import at_positions, last_position

AMOUNTS = ("amount_due", "denominator")  # the variables that say what is owed, the best first


class LastKnown(NamedTuple):
    """What entities' amounts up to each period show. Arrays are by (period, ...)."""

    amount: Floats  # the latest that was not 0, or NaN
    age: np.ndarray  # how many periods old that is
    zeros: np.ndarray  # how many amounts of 0, such as nil returns, have come since

    @property
    def chance(self) -> Floats:
        """That the entity owes `amount` again: 1/2 after one 0, 1/3 after two, and so on.

        This is Laplace's rule of succession, applied to the run of zeros.
        """
        return 1 / (1 + self.zeros)


def last_known(given: np.ndarray) -> LastKnown:
    """From amounts by (period, ...), which are NaN where they are missing."""
    given = np.ascontiguousarray(given, np.float64)
    is_zero = given == 0
    latest = last_position(np.isfinite(given) & ~is_zero)
    age = np.arange(len(given), dtype=np.int32).reshape(-1, *[1] * (given.ndim - 1)) - latest
    zeros = is_zero.astype(np.int16)
    for t in range(1, len(given)):
        zeros[t] += zeros[t - 1] * (age[t] > 0)
    return LastKnown(at_positions(given, latest, np.nan), age, zeros)
