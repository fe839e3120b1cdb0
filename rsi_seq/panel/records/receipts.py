"""Count each payment once, however many extracts hold it."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rsi_seq.errors import warn
from rsi_seq.language import tr, trn
from rsi_seq.panel.records.stacking import Mask, Positions, codes_of, days_of, examples, without


def once_each(rows: pd.DataFrame, files: Positions, taxes: Positions) -> pd.DataFrame:
    """The payments of several files, oldest file first, without those that another row repeats.

    Adding a file to the outcome gives the same rows as starting again from all the files.
    """
    keys = pd.DataFrame(
        {
            "entity": codes_of(rows["entity"]),
            "period": codes_of(rows["period"]),
            "tax": taxes,
            "day": days_of(rows, "paid_on"),
            "amount": rows["amount_paid"].to_numpy(),
            "file": files,
            "receipt": _receipt_numbers(rows),
        },
        copy=False,
    )
    dropped = _repeated_receipts(rows, keys)
    if (keys["receipt"] < 0).any():
        dropped |= _repeated_without_receipt(rows, keys[~dropped])
    return without(rows, dropped)


def _receipt_numbers(rows: pd.DataFrame) -> Positions:
    """The same number for the same receipt, with or without its leading zeros, and -1 for none."""
    if "receipt" not in rows:
        return np.full(len(rows), -1, np.int32)
    texts = pc.utf8_ltrim(pa.chunked_array(pa.array(rows["receipt"])).combine_chunks(), "0")
    texts = pc.if_else(pc.equal(texts, ""), None, texts)
    return texts.dictionary_encode().indices.fill_null(-1).to_numpy()


def _repeated_receipts(rows: pd.DataFrame, keys: pd.DataFrame) -> Mask:
    """One receipt may pay several periods or taxes, and a reversal may bear its number."""
    receipts = keys["receipt"].to_numpy()
    again = keys[(receipts >= 0) & (np.bincount(receipts + 1)[receipts + 1] > 1)]
    again = again.assign(is_reversal=again["amount"] < 0)
    same_debt = ["receipt", "entity", "period", "tax", "is_reversal"]
    same_money = ["receipt", "entity", "day", "amount"]
    same_row = [*same_debt, "day", "amount"]
    outdated = np.zeros(len(again), dtype=bool)
    for same in (same_debt, same_money):
        latest = again.groupby(same, sort=False, dropna=False)["file"].transform("max")
        outdated |= (again["file"] < latest).to_numpy()
    copied = again.duplicated(same_row, keep="last").to_numpy()
    standing = again[~outdated & ~copied]
    if (twice := again.index[again.duplicated([*same_row, "file"])]).size:
        warn(
            trn(
                "{n:,} payment is in its file twice, and counts once: {cases}.",
                "{n:,} payments are in their file twice, and count once, such as {cases}.",
                twice.size,
                cases=examples(rows, twice.to_numpy()),
            )
        )
    if (corrected := again.index[outdated & ~copied]).size:
        warn(
            trn(
                "{n:,} receipt has another amount, date or period in a later file, which is "
                "taken as its correction: {cases}.",
                "{n:,} receipts have another amount, date or period in a later file, which is "
                "taken as their correction, such as {cases}.",
                corrected.size,
                cases=examples(rows, corrected.to_numpy()),
            )
        )
    if (split := standing.index[standing.duplicated(same_debt)]).size:
        warn(
            trn(
                "{n:,} receipt is in its file again with another amount or date: {cases}. Its "
                "rows are added up. If one is a correction, remove the other.",
                "{n:,} receipts are in their file again with another amount or date, such as "
                "{cases}. Their rows are added up. If one is a correction, remove the other.",
                split.size,
                cases=examples(rows, split.to_numpy()),
            )
        )
    dropped = np.zeros(len(keys), dtype=bool)
    dropped[again.index[outdated | copied]] = True
    return dropped


def _repeated_without_receipt(rows: pd.DataFrame, keys: pd.DataFrame) -> Mask:
    """Of rows that are alike, as many stay as the one file with most of them has."""
    same = ["entity", "period", "tax", "day", "amount"]
    alike = keys[keys.duplicated(same, keep=False)]
    alike = alike.sort_values("receipt", key=lambda receipt: receipt < 0, kind="stable")
    # The second such row of one file can only repeat the second of another.
    alike = alike.assign(rank=alike.groupby([*same, "file"], dropna=False).cumcount())
    unnumbered = alike["receipt"] < 0
    repeats = alike.index[unnumbered & alike.duplicated([*same, "rank"])]
    instalments = alike.index[unnumbered & (alike["rank"] > 0)].difference(repeats)
    if instalments.size or keys["file"].nunique() > 1:
        warn(
            tr(
                "Some payments have no receipt number. Rows with the same entity, period, date and "
                "amount are taken as one payment if they are in different files (repeats left out: "
                "{repeats:,}), and as instalments if they are in the same file (kept: "
                "{instalments:,}). To be sure, add a column of receipt numbers.",
                repeats=repeats.size,
                instalments=instalments.size,
            )
        )
    dropped = np.zeros(len(rows), dtype=bool)
    dropped[repeats] = True
    return dropped
