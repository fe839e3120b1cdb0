"""The ledger: all the records that an office has given, with each one once."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from rsi_seq.errors import RsiError, warn
from rsi_seq.language import tr, translatable, trn
from rsi_seq.panel.identifiers import bare
from rsi_seq.panel.records.extracts import Extract, Records
from rsi_seq.panel.records.receipts import once_each
from rsi_seq.panel.records.register import check_register, renewed
from rsi_seq.panel.records.stacking import (
    RECEIPT,
    codes_of,
    counts_of,
    days_of,
    examples,
    file_numbers,
    is_filled,
    stacked,
    text_column,
    texts_of,
    without,
)
from rsi_seq.panel.records.taxes import tax_numbers
from rsi_seq.rules.rulebook import Rulebook

EPOCH = date(1970, 1, 1)
_PAYMENT_COLUMNS = ("entity", "period", "rule", "paid_on", "receipt", "amount_paid")
_NO_COLUMN = translatable(
    "{name} has no column for the {role}. Add one, or name it with --column {role}=HEADER."
)
_NO_PERIOD = translatable(
    "{place}: this payment has no period. The column 'period' must say which return it pays, "
    "since a payment is never spread by guess. Fill it in, or remove the row."
)
_EMPTY_CELL = translatable("{place}: the {role} is empty. Fill it in, or remove the row.")


class Sheet(NamedTuple):
    """Rows as `Records` has them, under the name of their files."""

    name: str
    rows: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Ledger:
    """Every table, with one spelling for each entity. None stands for one that was never given.

    Attributes:
        as_of: The day on which the records were taken, if the user gave it.
        reached: A day that had come before some periods' records were taken out.
        merge_ids: Whether identifiers such as 00417 and 417 are one entity.
    """

    returns: Sheet | None = None
    payments: Sheet | None = None
    register: Sheet | None = None
    joins: tuple[Sheet, ...] = ()
    as_of: date | None = None
    reached: date | None = None
    merge_ids: bool = True

    def __deepcopy__(self, memo: object) -> "Ledger":
        return self  # it never changes, and xarray copies whatever `encoding` holds

    def latest_date(self) -> date | None:
        """That of the last return filed or payment made."""
        dated = ((self.returns, "filed_on"), (self.payments, "paid_on"))
        days = [days_of(sheet.rows, name) for sheet, name in dated if sheet]
        last = max((np.nanmax(each, initial=-np.inf) for each in days), default=-np.inf)
        return None if np.isinf(last) else EPOCH + timedelta(int(last))

    def taken_on(self) -> date | None:
        """The day at which the records stand. None if nothing in them has a date."""
        return self.as_of or max(filter(None, (self.latest_date(), self.reached)), default=None)


def ledger_of(extract: Extract, book: Rulebook) -> Ledger:
    """One reading's tables, checked. Errors name their lines, which a ledger no longer knows."""
    returns = extract.returns if isinstance(extract.returns, tuple) else ()
    for records in (*extract.register, *extract.joins):
        _require(records, "entity")
    for records in returns:
        _require(records, "entity", "period")
    for records in extract.payments:
        _require(records, "entity", "period", "amount_paid")
    groups = [
        [_sheet(records) for records in extract.register],
        [_sheet(records) for records in returns],
        [_payments(records) for records in extract.payments],
        [_joined_table(records) for records in extract.joins],
    ]
    merge_ids = book.reading.get("merge_ids") is not False
    registers, filed, paid, joins = with_one_spelling(groups) if merge_ids else groups
    register = _one_sheet(registers, lambda rows, _: rows)
    if register:
        check_register(register.rows, _places(extract.register), book)
    ledger = _combined(filed, paid, joins, book)
    return replace(ledger, register=register, as_of=extract.as_of, merge_ids=merge_ids)


def merged(old: Ledger, new: Ledger, book: Rulebook) -> Ledger:
    """What one reading of the files of both would hold, with the newer register."""
    groups = [
        [sheet for sheet in (new.register, old.register) if sheet],
        [sheet for sheet in (old.returns, new.returns) if sheet],
        [sheet for sheet in (old.payments, new.payments) if sheet],
        [*old.joins, *new.joins],
    ]
    merge_ids = old.merge_ids and new.merge_ids
    registers, filed, paid, joins = with_one_spelling(groups) if merge_ids else groups
    register = registers[0] if registers else None
    if len(registers) == 2:
        register = Sheet(registers[0].name, renewed(registers[1].rows, registers[0].rows))
    has_later_news = old.as_of is not None and (new.latest_date() or old.as_of) > old.as_of
    return replace(
        _combined(filed, paid, joins, book),
        register=register,
        as_of=new.as_of or (None if has_later_news else old.as_of),
        reached=max(filter(None, (old.reached, new.reached)), default=None),
        merge_ids=merge_ids,
    )


def with_one_spelling(groups: Sequence[Sequence[Sheet]]) -> list[list[Sheet]]:
    """Each identifier as the first table that has it spells it, whatever its zeros or case."""
    known = pd.Index([], dtype=object)
    forms: dict[str, str] = {}  # the bare form of each known identifier, once any is needed
    found: list[list[Sheet]] = []
    for group in groups:
        found.append([])
        for sheet in group:
            labels = counts_of(sheet.rows["entity"]).index
            strangers = labels[~labels.isin(known)]
            pairs = {}
            if len(known) and len(strangers):
                forms |= {label: bare(label) for label in known[len(forms) :]}
                pairs = _respellings(strangers, forms)
            known = known.append(strangers[~strangers.isin(list(pairs))])
            found[-1].append(_respelt(sheet, pairs) if pairs else sheet)
    return found


def _respellings(strangers: pd.Index, forms: dict[str, str]) -> dict[str, str]:
    """Each stranger whose bare form is that of exactly one known identifier."""
    counts = Counter(forms.values())
    spelling = {form: label for label, form in forms.items() if counts[form] == 1}
    return {label: spelling[form] for label in strangers if (form := bare(label)) in spelling}


def _respelt(sheet: Sheet, pairs: dict[str, str]) -> Sheet:
    new, old = next(iter(pairs.items()))
    warn(
        trn(
            "{name}: {n:,} identifier is spelt otherwise in another table, and is taken for the "
            "same entity: {new!r} for {old!r}.",
            "{name}: {n:,} identifiers are spelt otherwise in another table, and are taken for the "
            "same entities, such as {new!r} for {old!r}.",
            len(pairs),
            name=sheet.name,
            new=new,
            old=old,
        )
    )
    column = sheet.rows["entity"]
    texts = [pairs.get(label, label) for label in texts_of(column)]
    return Sheet(sheet.name, sheet.rows.assign(entity=text_column(texts, codes_of(column))))


def _combined(
    returns: Sequence[Sheet], payments: Sequence[Sheet], joins: Sequence[Sheet], book: Rulebook
) -> Ledger:
    return Ledger(
        _one_sheet(returns, lambda rows, _: _distinct_returns(rows, book)),
        _one_sheet(payments, lambda rows, files: once_each(rows, files, tax_numbers(rows, book))),
        joins=_latest_joins(joins),
    )


def _one_sheet(
    sheets: Sequence[Sheet], keep: Callable[[pd.DataFrame, np.ndarray], pd.DataFrame]
) -> Sheet | None:
    if not sheets:
        return None
    tables = [sheet.rows for sheet in sheets]
    names = dict.fromkeys(name for sheet in sheets for name in sheet.name.split(", "))
    return Sheet(", ".join(names), keep(stacked(tables), file_numbers(tables)))


def _distinct_returns(rows: pd.DataFrame, book: Rulebook) -> pd.DataFrame:
    """Without the rows that a later one repeats in every column. Amended returns all stay."""
    again = rows.duplicated(["entity", "period"], keep=False).to_numpy()
    suspects = rows[again].assign(rule=tax_numbers(rows, book)[again])
    dropped = np.zeros(len(rows), dtype=bool)
    dropped[again] = suspects.duplicated(keep="last")
    return without(rows, dropped)


def _latest_joins(joins: Sequence[Sheet]) -> tuple[Sheet, ...]:
    """Of tables with the same columns, the later has the last word on an entity's period."""
    families: dict[frozenset[str], list[Sheet]] = {}
    for sheet in joins:
        columns = frozenset(name.casefold() for name in sheet.rows)
        families[columns] = [*families.pop(columns, []), sheet]

    def latest(rows: pd.DataFrame, _: object) -> pd.DataFrame:
        return without(rows, rows.duplicated(_keys(rows), keep="last").to_numpy())

    return tuple(filter(None, (_one_sheet(sheets, latest) for sheets in families.values())))


def _keys(rows: pd.DataFrame) -> list[str]:
    return [name for name in ("entity", "period") if name in rows]


def _require(records: Records, *roles: str) -> None:
    for role in roles:
        if role not in records.rows:
            raise RsiError(tr(_NO_COLUMN, name=records.name, role=role))
        empty = ~is_filled(records.rows[role])
        if role != "amount_paid" and empty.any():
            message = _NO_PERIOD if role == "period" and "amount_paid" in roles else _EMPTY_CELL
            raise RsiError(tr(message, place=records.place(int(empty.argmax())), role=role))


def _sheet(records: Records) -> Sheet:
    return Sheet(records.name, records.rows.reset_index(drop=True))


def _payments(records: Records) -> Sheet:
    rows = _sheet(records).rows
    rows = rows[[name for name in _PAYMENT_COLUMNS if name in rows]]
    if "receipt" in rows:
        texts = pa.array(rows["receipt"].cat.categories).cast(pa.large_string())
        rows = rows.assign(receipt=pd.array(texts.take(codes_of(rows["receipt"])), RECEIPT))
    if (empty := ~is_filled(rows["amount_paid"])).any():
        warn(
            trn(
                "{place}: {n:,} payment has no amount, and is left out.",
                "{place}: {n:,} payments have no amount, and are left out. This is the first.",
                int(empty.sum()),
                place=records.place(int(empty.argmax())),
            )
        )
    return Sheet(records.name, without(rows, empty))


def _joined_table(records: Records) -> Sheet:
    rows = _sheet(records).rows
    _require(records, *_keys(rows))
    if (again := rows.duplicated(_keys(rows)).to_numpy()).any():
        first = again.argmax(keepdims=True)
        # Equal amounts may be two shipments, so only labels can be known to repeat themselves.
        has_amounts = "period" in rows and any(dtype.kind == "f" for dtype in rows.dtypes)
        if has_amounts or (differing := again & ~rows.duplicated().to_numpy()).any():
            first = first if has_amounts else differing.argmax(keepdims=True)
            raise RsiError(
                tr(
                    "{place}: {case} has a row already. A joined table has one row for each "
                    "entity, or for each entity and period. Add its rows up, or keep one.",
                    place=records.place(int(first[0])),
                    case=examples(rows, first),
                )
            )
    return Sheet(records.name, rows)


def _places(files: Sequence[Records]) -> Callable[[int], str]:
    """Where a row of the files' stacked table stands."""
    starts = np.cumsum([0, *(len(records.rows) for records in files)])

    def place(position: int) -> str:
        k = int(np.searchsorted(starts, position, side="right")) - 1
        return files[k].place(position - int(starts[k]))

    return place
