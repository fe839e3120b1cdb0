"""Links between the signal's scale and the scale on which the model is Gaussian."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

LinkName = Literal["logit", "log", "identity", "binary"]
DEFAULT_OFFSET = {"logit": 0.02, "log": 1.0, "identity": 0.0, "binary": 0.0}
_DOMAIN = {
    "logit": (0.0, 1.0),
    "log": (0.0, np.inf),
    "identity": (-np.inf, np.inf),
    "binary": (0.0, 1.0),
}


@dataclass(frozen=True)
class Link:
    """A monotone transform. The offset keeps signals on the boundary finite."""

    name: LinkName
    offset: float

    @property
    def domain(self) -> tuple[float, float]:
        return _DOMAIN[self.name]

    def forward(self, signal: ArrayLike) -> NDArray[np.float64]:
        """To the link scale. Ratios are capped to [0, 1]; counting them is the caller's job."""
        s = np.asarray(signal, dtype=np.float64)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.name == "logit":
                return self._logit(np.clip(s, 0.0, 1.0))
            return np.log(s + self.offset) if self.name == "log" else s

    def inverse(self, y: ArrayLike) -> NDArray[np.float64]:
        """Back to the signal's scale, within its domain."""
        s = np.asarray(y, dtype=np.float64)
        with np.errstate(over="ignore"):
            if self.name == "logit":
                s = (1.0 + 2.0 * self.offset) / (1.0 + np.exp(-s)) - self.offset
            elif self.name == "log":
                s = np.exp(s) - self.offset
        return np.clip(s, *self.domain)

    def _logit(self, ratio: NDArray[np.float64]) -> NDArray[np.float64]:
        """Overwrites `ratio`. NumPy's log is three times slower among NaNs, so they go round it."""
        odds = np.fmax(ratio, 0.0)
        rest = 1.0 - odds
        rest += self.offset
        odds += self.offset
        odds /= rest
        ratio *= 0.0
        ratio += np.log(odds)
        return ratio
