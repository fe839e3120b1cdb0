"""`threshold`: where a threshold lies in practice, who bunches below it, and whom to look at."""

from collections.abc import Mapping
from typing import Any, Literal

import xarray as xr

from rsi_seq.analysis.threshold.answer import answer
from rsi_seq.analysis.threshold.opening import Arguments, open_source
from rsi_seq.analysis.threshold.question import question_of
from rsi_seq.errors import RsiError, warn
from rsi_seq.io.atomic import StrPath
from rsi_seq.io.read.formats.sources import Source
from rsi_seq.language import localised, tr, translatable
from rsi_seq.progress import working
from rsi_seq.rules.rulebook import RulesLike


@localised
@working(translatable("Estimating the threshold"))
def threshold(
    source: Source,
    rule: str | None = None,
    *,
    variable: str | None = None,
    at: float | str | Mapping[str, float] | None = None,
    acts: str | None = None,
    count: str | None = None,
    liable: Literal[">=", ">", "<", "<="] | None = None,
    amount: str | None = None,
    period: str | None = None,
    rules: RulesLike | StrPath = None,
    language: str | None = None,
    **reading: Any,
) -> xr.Dataset:
    """The threshold at which entities really start to act as liable, and who bunches below it.

    The share that acts as liable is fitted as a smooth step in the log of the variable, and each
    period's posterior is the next one's prior. Bunching is the number of entities just below the
    legal threshold, less what the numbers around it lead one to expect. Where the data cannot
    tell, a figure is NaN and a warning says why.

    Args:
        source: A result, or anything that `read_panel` opens. A table needs no signal, no entity
            and no period.
        rule: The rule or the obligation whose `applies` gives `variable`, `at` and `liable`,
            period by period. It may be left out if only one has a threshold.
        variable: The column, or a formula, that is compared with the threshold.
        at: The legal threshold: a number, a column, or a number from each period on, as in
            `{"2022": 60e6, "2025": 100e6}`.
        acts: A formula that is true for an entity that acts as liable, such as
            `"vat_declared > 0"`. Where it is unknown it counts as false. Under a rule, the
            default is to declare something; under an obligation, to file.
        count: In a table with a row for each band, the column of its number of entities.
            `variable` is then the band's lower edge, and `acts` may be a column of numbers.
        liable: How a liable entity's value compares with `at`. By default the rule's, or ">=".
        amount: The column, or a formula, of what an entity owes. By default the rule's amount.
        period: The one whose leads are listed. By default the latest.
        rules: The rulebook in which to find `rule`, if `source` is not a result.
        language: Of messages. By default `RSI_SEQ_LANGUAGE`, or English.
        **reading: Options of `read_panel`, such as `columns`, `decimal` or `register`.

    Returns:
        By period: `legal`; `in_practice` and `bunching`, each with `_lower` and `_upper` (95%);
        `cliff`; `verdict`; and the counts `not_acting` and `staying_below`, with `at_stake`.
        Bunching is shown only where `bunching_lower` is above 0. By `entity`, the leads: `lead`
        ("not acting" or "stays below"), `value`, `periods` and `amount`. By (period, bin), the
        counts that `plot.threshold` draws.

    Raises:
        RsiError: The rule has no threshold or several, and `variable` and `at` are not given; a
            column is missing; or the table cannot be read.

    Example:
        >>> import rsi_seq as rsi
        >>> returns = rsi.simulate_returns("togo-threshold", entities=1000)
        >>> law = {"2022": 60e6, "2025": 100e6}
        >>> found = rsi.threshold(returns, variable="turnover", at=law, acts="vat_declared > 0")
        >>> found["verdict"].sel(period="2025").item()
        'below the law'
    """
    given = Arguments(variable, at, acts, count, liable, amount)
    for name, text in (
        ("variable", variable),
        ("acts", acts),
        ("count", count),
        ("amount", amount),
    ):
        if text is not None and not (isinstance(text, str) and text.strip()):
            raise RsiError(tr("Give {name} as a column's name or a formula, in quotes.", name=name))
    opened = open_source(source, rule, rules, given, reading)
    found = answer(question_of(opened, rule, given), period)
    for caution in found.attrs["cautions"].splitlines():
        warn(caution)
    return found
