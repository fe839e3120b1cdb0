"""What an entity is taken to owe in a period for which the panel gives no amount."""

from typing import NamedTuple

import numpy as np

from rsi_seq.core.arrays import Floats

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
    amount = given.astype(np.float64, order="C")
    age = np.zeros(given.shape, np.int16)
    zeros = (given == 0).astype(np.int16)
    for t, row in enumerate(amount):
        if (gaps := ~np.isfinite(row) | (row == 0)).any():
            np.copyto(row, amount[t - 1] if t else np.nan, where=gaps)
            np.copyto(age[t], age[t - 1] + 1, where=gaps)
            if t:
                zeros[t] += np.where(gaps, zeros[t - 1], 0)
    return LastKnown(amount, age, zeros)
