"""Tell a rate of compliance from the tax's own rate, where both could be called 'Rate'."""

import numpy as np

from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.decimals import rough_values
from rsi_seq.io.read.layout import Doubt, Use
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS
from rsi_seq.language import tr

_VAGUE = 2  # the rank from which a header, such as 'rate' or 'value', does not say of what
_ROUNDING = 0.011  # by how much a rate in whole percent may differ from the ratio of its amounts
_MOST_RATES = 6  # that the law sets for one table's taxes


def without_statutory_rates(table: Table, uses: list[Use], context: Context) -> list[Use]:
    """Without a signal that is not the ratio of its amounts, and takes only a few values."""
    if "signal" in context.options.columns:
        return uses
    by_cell = {(use.name, use.period, use.rule): use for use in uses}
    kept = []
    for use in uses:
        amounts = [by_cell[key] for r in AMOUNTS if (key := (r, use.period, use.rule)) in by_cell]
        if (
            use.name != "signal"
            or len(amounts) < 2
            or not _is_statutory(use, amounts, table, context)
        ):
            kept.append(use)
    return kept


def _is_statutory(use: Use, amounts: list[Use], table: Table, context: Context) -> bool:
    column = table.column(use.header)
    meaning = vocabulary.meaning(column.parts[-1] if column.parts else use.header)
    if meaning and meaning[1] < _VAGUE:
        return False
    rate, paid, due = (
        rough_values(table.column(u.header), table, context) for u in (use, *amounts)
    )
    known = ~np.isnan(rate) & ~np.isnan(paid) & (due > 0)
    rate = rate[known]
    ratio = paid[known] / due[known]
    agrees = np.zeros(len(rate), dtype=bool)
    for scale in (1, 100):
        agrees |= np.abs(np.minimum(rate / scale, 1) - np.minimum(ratio, 1)) <= _ROUNDING
    if 2 * np.count_nonzero(agrees) >= len(agrees):
        return False
    distinct = len(np.unique(rate))
    is_statutory = distinct <= _MOST_RATES and 2 * distinct <= len(rate)
    as_signal = {"columns": {"signal": use.header}}
    as_amounts = {"ignore": [use.header]}
    fields = {
        "place": table.place(column=column),
        "paid": amounts[0].header,
        "due": amounts[1].header,
    }
    if is_statutory:
        evidence = tr(
            "{place} takes few values and is not {paid!r} over {due!r}, so it is taken for the "
            "tax's own rate. The signal is the ratio of the amounts. If not, use {hint}.",
            hint=hint("columns", as_signal["columns"]),
            **fields,
        )
        taken = {"columns": {use.name: use.header for use in amounts}}
        context.notes.doubt(Doubt(evidence, taken, (as_signal,)), "statutory")
    else:
        evidence = tr(
            "{place} is read as the signal, but is not {paid!r} over {due!r}. To use the ratio of "
            "the amounts, leave it out with {hint}.",
            hint=hint("ignore", use.header),
            **fields,
        )
        context.notes.doubt(Doubt(evidence, as_signal, (as_amounts,)), "statutory")
    return is_statutory
