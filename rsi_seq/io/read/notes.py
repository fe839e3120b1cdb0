"""What a reading met on its way, kept for `check`."""

from dataclasses import dataclass, field

from rsi_seq.errors import RsiError


@dataclass
class Notes:
    """A lenient reading goes on past faults that still leave a panel to describe."""

    lenient: bool = False
    problems: list[str] = field(default_factory=list)
    duplicates: list[dict[str, object]] = field(default_factory=list)  # the first few
    n_duplicates: int = 0
    not_numbers: dict[str, RsiError] = field(default_factory=dict)  # why an attribute is text

    def refuse(self, message: str) -> None:
        if not self.lenient:
            raise RsiError(message)
        self.problems.append(message)
