"""What a case's reason says of its returns, where an obligation says which were due."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rsi_seq.analysis.audit.stopped import (
    MISSED,
    NEVER,
    NIL,
    NOT_DUE,
    STATUSES,
    STOPPED,
    filing_status,
)
from rsi_seq.analysis.returns import filing_rules
from rsi_seq.language import period_label, tr, trn
from rsi_seq.rules.obligations import FILING
from rsi_seq.tracking import results


def filing_of_cases(result: xr.Dataset, rules: list[str]) -> dict[str, np.ndarray]:
    """`filing` and its sentence by (entity, rule), for a few entities in the last period.

    An obligation's rules all tell of its returns. Beside obligations, any other rule tells of the
    one that the entity files worst. With no obligation there is no sentence, and the column
    `filing` calls any silence after a signal "stopped filing". `own_filing`, which reasons use,
    keeps that for several returns missed in a row.
    """
    due = result["applies"].sel(rule=rules).isel(period=-1).transpose("entity", "rule").values
    own = filing_status(result, rules=rules)["filing"].values
    filing = np.where(own == MISSED, STOPPED, own)
    sentences = np.full(filing.shape, "", dtype=object)
    book = results.rulebook_of(result)
    # By obligation: NAME_on_time if there is one, which `within` does not hold back.
    sources = {
        owner[0]: rule
        for part in FILING
        for rule in filing_rules(result, part)
        if (owner := book.obligation_of(rule))
    }
    if sources:
        table = filing_status(result, rules=sources.values()).to_dataframe(["entity", "rule"])
        shape = len(filing), len(sources)
        status = table["filing"].to_numpy(object).reshape(shape)
        said = np.array([_sentence(row) for row in table.itertuples()], object).reshape(shape)
        worst = pd.Index(STATUSES).get_indexer(status.ravel()).reshape(shape).argmax(axis=1)
        everyone = np.arange(len(filing))
        for k, rule in enumerate(rules):
            obligation, _ = book.obligation_of(rule) or ("", "")
            column = list(sources).index(obligation) if obligation in sources else worst
            told = status[everyone, column]
            filing[:, k] = np.where(told == NOT_DUE, own[:, k], told)
            sentences[:, k] = said[everyone, column]
    return {
        "filing": np.where(due, filing, NOT_DUE),
        "own_filing": own,
        "filing_sentence": sentences,
    }


def _sentence(row: Any) -> str:
    """From a row of `filing_status`."""
    if row.filing == NOT_DUE:
        return ""
    if row.filing == NEVER:
        return trn(
            "Never filed: {n:,} return is missing.",
            "Never filed: {n:,} returns are missing.",
            row.missed,
        )
    record = trn(
        "Filed {filed:,} of {n:,} return due.",
        "Filed {filed:,} of {n:,} returns due.",
        row.returns_due,
        filed=row.returns_due - row.missed_in_all,
    )
    if row.filing == STOPPED:
        latest = trn(
            "Stopped filing after {period}, and has missed {n:,} return since.",
            "Stopped filing after {period}, and has missed {n:,} returns since.",
            row.missed,
            period=period_label(row.last_return),
        )
    elif row.filing == MISSED:
        latest = trn("Missed the latest return.", "Missed the latest {n:,} returns.", row.missed)
    else:
        latest = tr("The latest return shows nothing to pay.") if row.filing == NIL else ""
    return f"{latest} {record}".strip()
