"""Links between the signal's own scale and the scale on which the model works."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from rsi_seq.core.arrays import Floats
from rsi_seq.language import tr

LinkName = Literal["logit", "log", "identity", "binary", "count"]


@dataclass(frozen=True)
class Link:
    """The identity, and the base of the other links. An offset keeps the domain's ends finite."""

    offset: float
    name: ClassVar[str] = "identity"
    default_offset: ClassVar[float] = 0.0
    default_better: ClassVar[str] = "higher"
    default_standards: ClassVar[dict[str, float]] = {}  # by `better`; if none, the data decide
    is_share: ClassVar[bool] = False  # its levels are fractions, shown as percentages
    discrete: ClassVar[bool] = False  # a signal is one end of the domain, and nothing between
    open_ended: ClassVar[bool] = False  # the ends go to infinity unless there is an offset

    @property
    def domain(self) -> tuple[float, float]:
        """The two ends of the signal's scale."""
        return (0.0, 1.0) if self.is_share else (-np.inf, np.inf)

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest signal that the link takes as it is."""
        low, high = self.domain
        if self.open_ended and self.offset == 0:
            return np.nextafter(low, high), np.nextafter(high, low)
        return low, high

    @property
    def caps(self) -> bool:
        """Whether a signal outside the bounds is capped rather than refused."""
        return self.is_share and self.open_ended and self.offset > 0

    def forward(self, signal: ArrayLike) -> Floats:
        """To the link scale."""
        return np.asarray(signal, dtype=np.float64)

    def inverse(self, y: ArrayLike) -> Floats:
        """Back to the signal's scale, within its domain."""
        with np.errstate(over="ignore"):
            return np.clip(self._inverse(np.asarray(y, dtype=np.float64)), *self.domain)

    def hint(self, signal: float) -> str:
        """What to do about a finite signal that the link refuses."""
        return tr(
            "With offset = 0 the {link} link cannot take it: give the rule an offset.",
            link=self.name,
        )

    def unsigned(self) -> "Link":
        """The link of a rule that has had no negative signal."""
        return self

    def _inverse(self, y: Floats) -> Floats:
        """The inverse of `forward`, before it is held within the domain."""
        return y


class Logit(Link):
    """For ratios. Those outside [0, 1] are capped; counting them is the caller's job."""

    name = "logit"
    default_offset = 0.02
    is_share = True
    open_ended = True

    def forward(self, signal: ArrayLike) -> Floats:
        """log((s + offset) / (1 - s + offset))"""
        ratio = np.clip(super().forward(signal), 0.0, 1.0)
        # NumPy's log is three times slower among NaNs, so gaps become 0 and are put back after.
        odds = np.fmax(ratio, 0.0)
        rest = 1.0 - odds
        rest += self.offset
        odds += self.offset
        with np.errstate(divide="ignore", invalid="ignore"):
            odds /= rest
            ratio *= 0.0
            ratio += np.log(odds)
        return ratio

    def _inverse(self, y: Floats) -> Floats:
        return (1.0 + 2.0 * self.offset) / (1.0 + np.exp(-y)) - self.offset


@dataclass(frozen=True)
class Log(Link):
    """For amounts and delays. It takes a negative signal that the offset covers."""

    signed: bool = True  # if not, estimates and forecasts stop at 0
    name = "log"
    default_offset = 1.0
    open_ended = True

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0 - self.offset if self.signed else 0.0, np.inf

    @property
    def bounds(self) -> tuple[float, float]:
        return max(self.domain[0], np.nextafter(-self.offset, np.inf)), np.inf

    def unsigned(self) -> Link:
        return Log(self.offset, signed=False)

    def forward(self, signal: ArrayLike) -> Floats:
        """log(s + offset)"""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(super().forward(signal) + self.offset)

    def hint(self, signal: float) -> str:
        if signal < 0:
            return tr(
                "The log link takes nothing below 0 unless the offset exceeds it, and the offset "
                'is {offset:g}: correct the signal, raise the offset, or use link = "identity".',
                offset=self.offset,
            )
        return super().hint(signal)

    def _inverse(self, y: Floats) -> Floats:
        return np.exp(y) - self.offset


class YesNo(Link):
    """For signals that are 0 or 1, whose level is the probability of a 1."""

    name = "binary"
    is_share = True
    discrete = True

    def hint(self, signal: float) -> str:
        return tr('A binary rule takes 0 or 1: correct it, or use link = "logit" for a ratio.')


class Count(Link):
    """For counts, whose level is the mean count. A mean of several counts need not be whole."""

    name = "count"
    default_better = "lower"
    default_standards: ClassVar[dict[str, float]] = {"lower": 0.0, "higher": 1.0}

    @property
    def domain(self) -> tuple[float, float]:
        return 0.0, np.inf

    def hint(self, signal: float) -> str:
        return tr(
            'A count cannot be negative: correct it, or use link = "identity" for a number that '
            "can."
        )


LINKS: dict[str, type[Link]] = {link.name: link for link in (Logit, Log, Link, YesNo, Count)}
