"""Small offices written as CSV files, random ones, and their signals worked out row by row."""

import calendar
import csv
import random
import warnings
from datetime import date, timedelta

import rsi_seq as rsi

HEADERS = {
    "register": "tin,name,regime,registered,ceased",
    "returns": "tin,period,tax_due,filed_on",
    "payments": "receipt,tin,period,paid_on,amount_paid",
}
VAT = {"applies": 'regime == "real"', "amount_due": "tax_due", "deadline": 15}


def book(**keys):
    return {"obligations": {"vat": VAT | keys}}


def written(path, text):
    """Rows parted by spaces. The first is the header, if it has `tin`."""
    rows = text.split()
    if "tin" not in rows[0].split(","):
        rows.insert(0, HEADERS[path.stem.rstrip("0123456789")])
    path.write_text("\n".join(rows) + "\n", encoding="utf-8")
    return path


def heard(function, *args, **kwargs):
    """What a call returns, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rsi.RsiWarning)
        value = function(*args, **kwargs)
    return value, "\n".join(str(each.message) for each in caught)


def cells(panel, rule=None, variable="signal"):
    """The due cells by (rule, entity, period), or by (entity, period). None is nil or silent."""
    due = panel["applies"].transpose("rule", "entity", "period").to_series()
    values = panel[variable].transpose("rule", "entity", "period").to_series()[due]
    found = {key: None if value != value else round(value, 9) for key, value in values.items()}
    return found if rule is None else {k[1:]: v for k, v in found.items() if k[0] == rule}


def month_end(year, month):
    return date(year, month, calendar.monthrange(year, month)[1])


# Each tax's label in the files, and each of its periods with its first and last day.
SPANS = {
    "TVA": {f"2024-{m:02}": (date(2024, m, 1), month_end(2024, m)) for m in range(1, 13)},
    "Wages": {
        f"2024-Q{q}": (date(2024, 3 * q - 2, 1), month_end(2024, 3 * q)) for q in range(1, 5)
    },
    "profit": {"2024": (date(2024, 1, 1), date(2024, 12, 31))},
}
NAMES = {"TVA": "vat", "Wages": "wages", "profit": "profit"}


def random_rulebook(seed):
    within = {"within": 20} if seed % 3 == 2 else {}
    vat = VAT | within | {"title": "tva", "changes": [{"from": "2024-07", "deadline": 25}]}
    wages = {"amount_due": "tax_due", "deadline": 30}
    profit = VAT | {"deadline": 60}
    return {"obligations": {"vat": vat, "wages": wages, "profit": profit}}


def random_office(seed, firms=9):
    """Lists of rows, with amendments, reversals, changes of regime and strangers among them."""
    rng = random.Random(seed)
    register, returns, payments = [], [], []
    for firm in range(firms):
        tin = f"{417 + firm:05}"
        start = date(2024, 1, 1) + timedelta(rng.choice([-900, rng.randrange(200)]) * (firm > 0))
        end = rng.choice([None, None, start + timedelta(rng.randrange(1, 1200))])
        regimes = rng.choice([["real"], ["real"], ["flat"], ["real", "flat"], ["flat", "real"]])
        if len(regimes) == 2 and (end is None or (end - start).days > 300):
            change = max(start, date(2024, 1, 1)) + timedelta(rng.randrange(1, 200))
            if end is None or change < end:
                register.append((tin, "F", regimes[0], start, change - timedelta(1)))
                start = change
        if firm < firms - 1:
            register.append((tin, "F", regimes[-1], start, end))
        else:
            register = [row for row in register if row[0] != tin]
        for tax, spans in SPANS.items():
            for label, (_, last) in spans.items():
                owed = rng.choice([0, -40, 100, 250, 1000.5])
                for version in range(1 if firm == 0 else rng.choice([0, 1, 1, 1, 2])):
                    day = last + timedelta(rng.choice([3, 15, 16, 25, 26, 40]) + 45 * version)
                    returns.append((tin, tax, label, owed + 10 * version, day))
                for _ in range(rng.choice([0, 1, 1, 2])):
                    day = last + timedelta(rng.choice([5, 15, 16, 30, 35, 36, 70]))
                    amount = rng.choice([50, 50, 100.25, 300, -50])
                    payments.append((f"R{len(payments)}", tin, tax, label, day, amount))
    rng.shuffle(returns)
    return register, returns, payments


def write_rows(path, rows):
    header = HEADERS[path.stem.rstrip("0123456789")].replace("period", "rule,period")
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header.split(","), *rows])
    return path


def by_hand(office, rulebook, as_of=None):
    """What `cells` should give for a random office."""
    register, returns, payments = office
    as_of = as_of or max(row[4] for row in returns + payments)
    found = {}
    for tax, spans in SPANS.items():
        name = NAMES[tax]
        law = rulebook["obligations"][name]
        for label, (first, last) in spans.items():
            deadline = last + timedelta(25 if name == "vat" and last.month > 6 else law["deadline"])
            measured = deadline + timedelta(law.get("within", 0))
            until = min(measured, as_of) if "within" in law else as_of
            for tin in {row[0] for row in register + returns}:
                cell = (tin, f"2024-{last.month:02}")
                due = any(
                    who == tin
                    and start <= last
                    and (end is None or end >= first)
                    and (regime == "real" or "applies" not in law)
                    for who, _, regime, start, end in register
                )
                own = sorted(
                    (row[4], row[3])
                    for row in returns
                    if row[:3] == (tin, tax, label) and row[4] <= until
                )
                if due and deadline <= as_of:
                    found[f"{name}_on_time", *cell] = float(bool(own) and own[0][0] <= deadline)
                if due and measured <= as_of:
                    found[f"{name}_filed", *cell] = float(bool(own))
                if not own or measured > as_of:
                    continue
                owed = own[-1][1]
                for part, day in (("paid", until), ("paid_on_time", deadline)):
                    paid = sum(
                        row[5]
                        for row in payments
                        if row[1:4] == (tin, tax, label) and row[4] <= day
                    )
                    share = round(min(max(paid / owed, 0), 1), 9) if owed > 0 else None
                    found[f"{name}_{part}", *cell] = share
    return found
