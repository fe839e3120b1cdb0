"""A first rulebook for an office's records: an obligation for each tax that they hold."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import tomlkit

from rsi_seq.errors import listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.formats.sources import Documents, Source
from rsi_seq.io.read.kept import context_of, opened
from rsi_seq.io.read.questions import Ask, settle
from rsi_seq.io.read.records import office_tables as office
from rsi_seq.io.read.records.office import (
    Beside,
    description_of,
    detect_office,
    documents_of,
    open_office,
)
from rsi_seq.io.read.records.sorting import has_signal, sorted_files
from rsi_seq.io.read.section import comment, line, read_section
from rsi_seq.language import tr
from rsi_seq.panel.records.extracts import Extract, Records
from rsi_seq.rules.calendar import Period
from rsi_seq.rules.iso_dates import first_and_last_day
from rsi_seq.rules.rulebook import Rulebook

_WINDOW = 5  # days on each side of a deadline over which the numbers of returns are compared
_MOST_LABELS = 12  # of a column that could say who must file
_SELDOM = 0.1  # a group files seldom if the share that ever did is under this part of the highest
_FEWEST = 5  # entities in a group from which that shows anything
_ROLES = ("entity", "period", "rule", *office.HEADERS)


class _Tax(NamedTuple):
    title: str
    returns: pd.DataFrame
    amount: str | None  # the column of the amount due, if one is known


def is_office(source: Source, beside: Beside, flags: Mapping[str, Any]) -> bool:
    """Whether some files are returns filed, with their payments or a register and no signal."""
    context = context_of(flags, Rulebook())
    documents = Documents.of(opened(source, context), context.notes).items
    files = sorted_files(documents, context)
    kinds = {*files, *beside.sources()}
    if office.RETURNS not in files or not kinds & {office.REGISTER, office.PAYMENTS}:
        return False
    return office.PAYMENTS in kinds or not any(
        has_signal(d, context) for d in files[office.RETURNS]
    )


def draft_obligations(
    source: Source, beside: Beside, flags: Mapping[str, Any], ask: Ask | None
) -> str:
    """The text of a rulebook. What only the law can say is suggested, and marked to be checked."""

    def read(context: Context) -> tuple[Extract, dict[str, Any]]:
        try:
            found = open_office(documents_of(source, context), beside, context)
            detect_office(found)
            return found.extract(), description_of(found, None, context)
        finally:
            context.notes.issue_warnings()

    settled = settle(read, flags, ask)
    extract = settled.content
    if extract is None or not isinstance(extract.returns, tuple) or not extract.returns:
        return read_section(settled) + "\n"
    register = _stacked(extract.register)
    returns = _stacked(extract.returns)
    opening = tr(
        "A draft, from {count:,} returns. Each obligation gives the rules filed, on time, paid and "
        "paid on time. The files cannot say what the law is, so check each line against it.",
        count=len(returns),
    )
    currency = line('# currency = "FCFA"', tr("shown beside every amount"))
    obligations = [_obligation(tax, register) for tax in _taxes(returns)]
    return "\n\n".join([comment(opening), currency, *obligations, read_section(settled)]) + "\n"


def _stacked(tables: tuple[Records, ...]) -> pd.DataFrame:
    return (
        pd.concat([each.rows for each in tables], ignore_index=True) if tables else pd.DataFrame()
    )


def _taxes(returns: pd.DataFrame) -> list[_Tax]:
    """One for each label of the rule's column, or else for each column of amounts due."""
    numeric = [str(name) for name in returns.select_dtypes("float")]
    due = [name for name in numeric if vocabulary.DUE.search(office.words_of(name))]
    due = [name for name in due if name != "amount_due"] or due
    to_pay = [
        n for n in numeric if re.search(r"a payer|to pay|a pagar|\bnette?\b", office.words_of(n))
    ]
    due = due or to_pay or (numeric if len(numeric) == 1 else [])
    if "rule" in returns:
        labels = returns["rule"].astype(str)
        groups = returns.groupby(labels.map(vocabulary.key), sort=False)
        amount = due[0] if len(due) == 1 else None
        return [_Tax(str(rows["rule"].iloc[0]), rows, amount) for _, rows in groups]
    if len(due) > 1:
        return [_Tax(_subject(n) or n, returns[returns[n].notna()], n) for n in due]
    return [_Tax(_subject(due[0]) if due else "", returns, next(iter(due), None))]


def _subject(header: str) -> str:
    """The tax that a header such as 'TVA due' is about."""
    filler = r"amount|montant|importe|monto|valor|total|net(te)?|a|to|de|pay(er)?|pagar"
    words = [
        word
        for word in re.findall(r"[^\W_]+", header)
        if not re.fullmatch(filler, vocabulary.plain(word))
        and not vocabulary.DUE.search(vocabulary.plain(word))
    ]
    return " ".join(words)


def _obligation(tax: _Tax, register: pd.DataFrame) -> str:
    name = office.words_of(tax.title).replace(" ", "_") or "tax"
    title = tax.title.upper() if len(tax.title) <= 4 else tax.title
    lines = [
        f"[obligations.{tomlkit.key(name).as_string()}]",
        line(f"title = {_text(title)}" if title else '# title = ""', tr("its name in reports")),
        *_amount_due(tax, name),
        *_deadline(tax.returns, name),
        *_applies(tax.returns, register, name),
    ]
    periods = [Period.parse(label) for label in tax.returns["period"].unique()]
    months = sorted({period.season + 1 for period in periods if period.per_year == 12})
    steps = {*np.diff([*months, months[0] + 12])} if months else set()
    if len(periods) > 2 and len(steps) == 1 and steps != {1}:
        lines.append(line(f"due_months = {months}", tr("the months in which it is due")))
    remark = tr("measure every period this many days after its deadline")
    return "\n".join([*lines, line("# within = 60", remark)])


def _amount_due(tax: _Tax, name: str) -> list[str]:
    remark = tr("the tax on a return")
    if tax.amount:
        return [line(f"amount_due = {_text(_in_formula(tax.amount))}", remark)]
    advice = tr(
        "Choose the column of the amount due under {name!r}: remove the # before it.", name=name
    )
    warn(advice)
    numeric = map(str, tax.returns.select_dtypes("float"))
    return [comment(advice), *(f"# amount_due = {_text(_in_formula(n))}" for n in numeric)]


def _deadline(returns: pd.DataFrame, name: str) -> list[str]:
    """The day after which the number of returns falls most, since filers aim at the deadline."""
    remark = tr("days after the period's end")
    if "filed_on" not in returns or returns["filed_on"].isna().all():
        advice = tr(
            "The returns have no date, so the deadline of {name!r} is a guess. Correct it.",
            name=name,
        )
        warn(advice)
        return [comment(advice), line("deadline = 15", remark)]
    labels = returns["period"].astype(str)
    spans = {label: first_and_last_day(Period.parse(label)) for label in labels.unique()}
    ends = labels.map({label: span[1] for label, span in spans.items() if span})
    delays = (returns["filed_on"] - pd.to_datetime(ends)).dt.days.dropna().clip(0, 400).astype(int)
    by_then = np.cumsum(np.bincount(delays + _WINDOW, minlength=delays.max() + 2 * _WINDOW + 1))
    within = by_then[_WINDOW:] - by_then[:-_WINDOW]  # the returns in the window that ends each day
    falls = within[:-_WINDOW] - within[_WINDOW:]
    days = int(falls.argmax())
    advice = tr(
        "The deadline of {name!r} is a guess: {share:.0%} of its returns came within {days} days, "
        "and fewer came just after. Check it against the law.",
        name=name,
        share=float((delays <= days).mean()),
        days=days,
    )
    warn(advice)
    return [comment(advice), line(f"deadline = {days}", remark)]


def _applies(returns: pd.DataFrame, register: pd.DataFrame, name: str) -> list[str]:
    """Leave out a group of the register that hardly ever files, such as another regime."""
    remark = tr("who in the register must file")
    example = [line(f"# applies = {_text('regime == ' + _text('Real'))}", remark)]
    if register.empty:
        return example
    has_filed = register["entity"].astype(str).isin(returns["entity"].astype(str))
    best: tuple[int, str, pd.DataFrame] | None = None
    for column in register.select_dtypes(exclude=["number", "datetime"]):
        # An entity that changed its label files under either, so only the others tell.
        is_steady = register.groupby("entity", observed=True)[column].transform("nunique") == 1
        groups = has_filed[is_steady].groupby(register[column].astype(str)).agg(["mean", "size"])
        if column in _ROLES or len(groups) > _MOST_LABELS:
            continue
        groups["seldom"] = (groups["mean"] < _SELDOM * groups["mean"].max()) & (
            groups["size"] >= _FEWEST
        )
        count = int(groups.loc[groups["seldom"], "size"].sum())
        if count and (best is None or count > best[0]):
            best = count, str(column), groups
    if best is None:
        return example
    count, column, groups = best
    seldom = groups.index[groups["seldom"]].tolist()
    advice = tr(
        "Hardly any of the {count:,} entities whose {column!r} is {labels} has a return of "
        "{name!r}, so the draft takes them as not due. If they must file, remove applies.",
        count=count,
        column=column,
        labels=listing(seldom),
        name=name,
    )
    warn(advice)
    formula = " and ".join(f"{_in_formula(column)} != {_text(label)}" for label in seldom)
    return [comment(advice), line(f"applies = {_text(formula)}", remark)]


def _in_formula(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


def _text(text: str) -> str:
    """In the quotes that need the fewest escapes."""
    is_literal = '"' in text and "'" not in text and text.isprintable()
    return tomlkit.string(text, literal=is_literal).as_string()
