"""The period and the rules of a table that has no column for them."""

import re

from rsi_seq.errors import listing
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect.keys import is_row_numbers
from rsi_seq.io.read.detect.years import period_label
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import Doubt, Use
from rsi_seq.io.read.parse.numbers import LARGEST_RATIO, Contents, contents
from rsi_seq.io.read.parse.spellings import Part, as_year, is_calendar, parse, within_year
from rsi_seq.io.read.settings import Options, hint, hints
from rsi_seq.io.read.vocabulary import COUNT, PERCENT, plain
from rsi_seq.language import tr

_DEFAULT_TITLE = re.compile(r"(sheet|feuille?|hoja|folha|planilha|tabelle|foglio|table|page)\d*")


def stated_period(table: Table, context: Context) -> str | None:
    """The period that was given, or else the one in the names of the table, sheet and file."""
    label = context.options.assume.get("period")
    found = label or next(filter(None, (split_title(title)[0] for title in table.titles)), None)
    if found and table.book and as_year(found) and within_year(table.titles[0]):
        return period_label([table.titles[0], found], context)  # a sheet a month
    return found


def implied_period(table: Table, context: Context) -> str | None:
    """As `stated_period`, with a warning if a name gave it."""
    found = stated_period(table, context)
    if found and "period" not in context.options.assume:
        evidence = tr(
            "{table} has no period column, so its name is taken to mean {period!r}. Give "
            "another with {hint}.",
            table=table.name,
            period=found,
            hint=hint("assume", {"period": "PERIOD"}),
        )
        context.notes.doubt(Doubt(evidence, {"assume": {"period": found}}), "implied_period")
    return found


def split_title(title: str) -> tuple[str, str]:
    """The longest run of a name's words that is a period, if any is, and the rest of it."""
    words = list(re.finditer(r"[^\W_]+", title))
    years = len(re.findall(r"(?<!\d)\d{4}(?!\d)", title))
    for length in range(len(words), 0, -1):
        for first, last in zip(words, words[length - 1 :], strict=False):
            run = title[first.start() : last.end()]
            if is_calendar(run):
                # A date is more often that of the export, and two years are not one period.
                part = parse(run)
                if isinstance(part, Part) and part.sure and years <= len(re.findall(r"\d{4}", run)):
                    return run, (title[: first.start()] + title[last.end() :]).strip(" _-,.()")
                return "", title
    return "", title


def sheet_name(table: Table) -> str:
    """What a sheet is called, apart from its period. Empty if that says nothing."""
    name = split_title(table.titles[0])[1] if table.book else ""
    return (
        ""
        if _DEFAULT_TITLE.fullmatch(vocabulary.key(name)) or within_year(name) or name.isdecimal()
        else name
    )


def implied_rule(table: Table, header: str, context: Context) -> str:
    """The one rule of a table with a signal, under `header`, and no rule column."""
    rules = context.rules.rules
    name = stated_rule(table, header, context)
    if name is None and (name := context.kept.assume.get("rule")) and len(rules) > 1:
        context.notes.warn(
            tr(
                "{table} does not say which rule it is about, so it is read as {name!r}, like the "
                "last. Give another with {hint}.",
                table=table.name,
                name=name,
                hint=hint("assume", {"rule": "NAME"}),
            ),
            "kept_rule",
        )
    if name is None and len(rules) > 1:
        message = tr(
            "{table} does not say which of the rules {rules} it is about. Name its rule column "
            "with {column}, or give the whole table's with {hints}.",
            table=table.name,
            rules=listing(rules),
            column=hint("columns", {"rule": "HEADER"}),
            hints=hints(
                "assume", ({"rule": name} for name in (rules if len(rules) <= 4 else ["NAME"]))
            ),
        )
        raise Unsettled(message, ({"assume": {"rule": name}} for name in rules))
    is_own_name = context.options.columns.get("signal") and "{" not in header and not parse(header)
    return name or next(
        iter(rules), header if is_own_name and not vocabulary.meaning(header) else "signal"
    )


def stated_rule(table: Table, header: str, context: Context) -> str | None:
    """The rule that was given, or that the signal's header, the sheet or the file is named for."""
    names = (header, *table.titles, *(split_title(title)[1] for title in table.titles))
    return context.flags.assume.get("rule") or next(
        filter(None, map(context.rule_named, filter(None, names))), None
    )


def rule_columns(
    table: Table, candidates: list[Use], context: Context, findings: list[Use]
) -> list[Use]:
    """The columns that are each a rule's signal: the rulebook's, or else those that look it.

    `findings` are those that do so in a log, if the table is one.
    """
    rules = context.rules.rules
    # Beside 'vat %', neither 'vat' nor 'vat #' is the signal.
    if rates := {
        use: vocabulary.key(use.name) for use in candidates if PERCENT.search(plain(use.name))
    }:
        candidates = [
            use
            for use in candidates
            if use in rates
            or not (COUNT.search(plain(use.name)) or vocabulary.key(use.name) in rates.values())
        ]
    named = {use: rule for use in candidates if (rule := context.rule_named(use.name))}
    if context.has_formulas:
        return [
            use._replace(name="signal", rule=r)
            for use, r in named.items()
            if rules[r].signal is None
        ]
    numeric = {
        use: found
        for use in candidates
        if (found := contents(column := table.column(use.header))) is not None
        and (use in named or not is_row_numbers(column))
    }
    ratios = [use for use in findings if use in numeric] or _ratios(numeric, context.options)
    chosen = named if rules else {use: use.name for use in ratios}
    left = dict.fromkeys(use.name for use in (ratios if rules else numeric) if use not in chosen)
    if not named and all(use.period for use in ratios) and len({use.name for use in ratios}) == 1:
        return [use._replace(name="signal") for use in ratios]  # 'On time 2022', 'On time 2023'
    names = listing(dict.fromkeys(use.name for use in chosen))
    if chosen and left:
        context.notes.warn(
            tr(
                "{table}: the columns {rules} are read as rules, and {others} as attributes. The "
                "rules are those that the rulebook names, if there is one.",
                table=table.name,
                rules=names,
                others=listing(left),
            ),
            ("rules", names),
        )
    elif not rules and any(numeric[use].has_answers for use in chosen):
        context.notes.warn(
            tr(
                "{table}: the columns {rules} are read as rules. The rules are those that the "
                "rulebook names, if there is one.",
                table=table.name,
                rules=names,
            ),
            ("rules", names),
        )
    return [use._replace(name="signal", rule=rule) for use, rule in chosen.items()]


def _ratios(numeric: dict[Use, Contents], options: Options) -> list[Use]:
    """The columns that are mostly fractions or, failing any, mostly percentages."""
    fractions, percentages = (
        [use for use, found in numeric.items() if found.mostly_within(top)]
        for top in (LARGEST_RATIO, 100 * LARGEST_RATIO)
    )
    ratios = percentages if options.percent or not fractions else fractions
    # An empty column beside a ratio is a rule under which everyone is silent.
    return [u for u, found in numeric.items() if u in ratios or (ratios and not found.values.size)]
