"""Which treated entities have a record that the controls do not reach.

A record is unmatched if, among the entities at least as far out on its side, there is less than one
control for every ten treated. That is close to the rule of Crump and others (2009).
"""

import numpy as np

from rsi_seq.core.arrays import Bools, Floats

_TREATED_PER_CONTROL = 10


def extremes(values: Floats, treated: int) -> Floats:
    """Of the controls' values by (measure, entity), the few at each end that `unmatched` needs."""
    count = treated // _TREATED_PER_CONTROL + 1
    if values.shape[1] <= 2 * count:
        return values
    ordered = np.partition(values, [count, values.shape[1] - count], axis=1)
    return np.hstack([ordered[:, :count], ordered[:, -count:]])


def unmatched(treated: Floats, controls: Floats) -> Bools:
    """By treated entity, on any measure. Both arrays are by (measure, entity)."""
    found = np.zeros(treated.shape[1], bool)
    for own, others in zip([*treated, *-treated], [*controls, *-controls], strict=True):
        treated_beyond = np.searchsorted(np.sort(own), own, side="right")
        controls_beyond = np.searchsorted(np.sort(others), own, side="right")
        found |= _TREATED_PER_CONTROL * controls_beyond < treated_beyond
    return found
