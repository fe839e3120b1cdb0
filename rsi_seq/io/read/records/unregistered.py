"""Warn of a table of only the returns or payments that came, which is read as if it held all."""

import numpy as np
import xarray as xr

from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.parse.numbers import has_value
from rsi_seq.io.read.records import office_tables as office
from rsi_seq.io.read.records.record_roles import holds_days
from rsi_seq.io.read.settings import hint
from rsi_seq.language import tr

_FILED = office.HEADERS["filed_on"][0]


def warn_if_only_filers(tables: list[Labelled], panel: xr.Dataset, context: Context) -> None:
    """That shows in a date of filing or payment on every row, or a filing rule that none fails."""
    evidence = _dated_rows(tables, "filed_on", context) or _perfect_rule(panel, context)
    if evidence:
        advice = tr(
            "So these look like the returns that were filed. Whoever did not file has no row and "
            "is not counted, and any rate of filing will be too high. Give the register with "
            "{hint}, and let init draft the obligations.",
            hint=hint("register", "FILE"),
        )
        context.notes.warn(f"{evidence} {advice}")
    elif evidence := _dated_rows(tables, "paid_on", context):
        advice = tr(
            "So these look like the payments that were made. Whoever paid nothing has no row and "
            "is not counted, and any rate of payment will be too high. Give the returns as the "
            "main table, and these with {hint}.",
            hint=hint("payments", "FILE"),
        )
        context.notes.warn(f"{evidence} {advice}")


def _dated_rows(tables: list[Labelled], role: str, context: Context) -> str:
    for each in tables:
        for use in each.uses:
            column = each.table.column(use.header)
            has_role = office.role_among(use.header, [role]) or use.name == role
            if has_role and has_value(column, context.missing).all() and holds_days(column):
                return tr("{place} has a date on every row.", place=each.table.place(column=column))
    return ""


def _perfect_rule(panel: xr.Dataset, context: Context) -> str:
    for position, name in enumerate(panel["rule"].values):
        title = context.rules.rule(name).title or ""
        if _FILED.search(office.words_of(f"{name} {title}")):
            signals = panel["signal"].values[..., position][panel["applies"].values[..., position]]
            if signals.size > 1 and np.all(signals == 1):
                return tr("Every signal of the rule {name!r} is 1.", name=name)
    return ""
