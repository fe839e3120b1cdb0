"""What each column of a table holds, in any of the forms that tables take."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from rsi_seq.errors import RsiError, listing, warn
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.columnar import Column, Table
from rsi_seq.io.read.layout import bands, implied, roles, rows, years
from rsi_seq.io.read.layout.headers import Use
from rsi_seq.io.read.layout.summaries import may_be_total
from rsi_seq.io.read.parse.spellings import as_year, is_calendar, within_year
from rsi_seq.io.read.settings import Context, hint
from rsi_seq.io.read.vocabulary import AMOUNTS, MEASURES, ROLES
from rsi_seq.language import tr, translatable
from rsi_seq.panel.columns import ORIGINAL
from rsi_seq.panel.contract import CELL, DUE_MONTHS

_RESERVED = {*ROLES, *ORIGINAL.values(), "present", "appeared", "derived", DUE_MONTHS}
_FORMS = {  # by whether the headers give periods, and whether they give rules
    (False, False): translatable("long"),
    (True, False): translatable("one column a period"),
    (False, True): translatable("one column a rule"),
    (True, True): translatable("one column a period and rule"),
}


@dataclass(frozen=True)
class Layout:
    table: Table
    keys: dict[str, Column]  # the entity, and the period and rule unless headers give them
    uses: list[Use]  # the other columns
    year: str = ""  # the header of the years, if they were joined to the periods

    @property
    def measures(self) -> list[Use]:
        """The signal and its amounts. Raw returns have none."""
        return [use for use in self.uses if use.name in MEASURES]

    @property
    def form(self) -> str:
        across = any(use.period for use in self.measures), any(use.rule for use in self.measures)
        return tr(_FORMS[across]) if self.measures else tr("raw returns")

    def spellings(self, dim: str) -> list[str]:
        """The labels in the column for a dimension, then those in the headers."""
        column = self.keys[dim].labels.names if dim in self.keys else []
        headers = [label for use in self.uses if (label := getattr(use, dim, None))]
        return column + headers if headers else column

    def where(self, column: Column, labels: Collection[str]) -> "Layout":
        """With only the rows that have one of some labels in a column."""
        some = np.flatnonzero(column.labels.where([name in labels for name in column.labels.names]))
        keys = {role: key.take(some) for role, key in self.keys.items()}
        return replace(self, table=self.table.take(some), keys=keys)

    def with_key(self, role: str, label: str) -> "Layout":
        """With one period or rule for every row."""
        return replace(self, keys=self.keys | {role: Column.constant(role, label, len(self.table))})


def lay_out(tables: list[Table], context: Context) -> list[Layout]:
    """Each table's rows of data, and what its columns hold."""
    roles.check_mapping(tables, context)
    layouts = [layout for table in tables for layout in _layouts(table, context)]
    return [_with_rule(layout, layouts, context) for layout in layouts]


def _layouts(table: Table, context: Context) -> list[Layout]:
    """One, or one a year if quarters or months run across and years down."""
    table = bands.split_headers(roles.renamed(rows.data_columns(table, context), context), context)
    found = roles.find_roles(table, context)
    uses = [use for use in found if use.name not in CELL]
    keys = {use.name: use.header for use in found if use.name in CELL}
    if "entity" not in keys:
        raise RsiError(_lacks("entity", table))
    table, keys = _with_all_keys(table, keys, uses, context)
    amounts = [use.header for use in uses if use.name in AMOUNTS] or list(
        filter(context.is_used, table.headers)
    )
    table = rows.without_headings(rows.data_rows(table, keys, context, amounts), keys, context)
    if "rule" in keys:
        signals = [use.header for use in uses if use.name == "signal"]
        table = rows.without_other_indicators(table, keys["rule"], signals, context)
    if not len(table):
        raise RsiError(tr("{table} has headers but no rows of data.", table=table.name))
    uses = _with_signal(table, keys, uses, context)
    totals = _total_columns(table, keys, uses, context)
    table = rows.without_columns(table, totals, tr("total"), context)
    uses = [use for use in uses if use.header not in totals]
    spare = set(_spare(table, keys, uses))
    is_raw = "rule" not in keys and not any(use.rule or use.name in MEASURES for use in uses)
    if is_raw:
        # Raw returns have no cells for a column such as `applies` to speak of.
        spare |= {use.header for use in uses if use.name in ROLES}
    uses = [_named(use, table, context) for use in uses if use.header not in spare]
    columns = {role: table.column(header) for role, header in keys.items()}
    layouts = _with_periods(
        Layout(table, columns, uses + _attributes(table, spare, uses, context)), context
    )
    _check_signal(table, uses, context)
    return layouts


def _with_all_keys(
    table: Table, keys: dict[str, str], uses: list[Use], context: Context
) -> tuple[Table, dict[str, str]]:
    """Add the keys that no header names: the year beside a quarter, or what headings give."""
    free = _spare(table, keys, uses)
    across = [use.period for use in uses if use.period]
    if any(map(within_year, across)):
        if "period" not in keys and (year := years.year_column(table, keys["entity"], free)):
            keys = keys | {"period": year}
    elif "period" in keys and (
        pair := years.year_and_part(table, keys["period"], keys["entity"], free, context)
    ):
        keys = keys | {"period": pair[0], rows.PART: pair[1]}
    sectioned = rows.with_sections(table, keys, context)
    return sectioned, keys | {role: role for role in sectioned.headers if role not in table.headers}


def _spare(table: Table, keys: dict[str, str], uses: list[Use]) -> list[str]:
    """The headers that have no use yet."""
    taken = {*keys.values(), *(use.header for use in uses)}
    return [header for header in table.headers if header not in taken]


def _with_signal(
    table: Table, keys: dict[str, str], uses: list[Use], context: Context
) -> list[Use]:
    """Find the columns that are rules, if nothing else is the signal."""
    if any(use.name in MEASURES for use in uses):
        return uses
    candidates = [
        use
        for use in uses
        if use.name not in ROLES and not use.rule and table.column(use.header).parts
    ]
    if "rule" not in keys:
        candidates += [Use(header, header) for header in _spare(table, keys, uses)]
    if context.rules.rules:
        candidates = [use for use in candidates if not _is_total(use.name, context)]
    chosen = implied.rule_columns(table, candidates, context)
    headers = {use.header for use in chosen}
    return [use for use in uses if use.header not in headers] + chosen


def _total_columns(
    table: Table, keys: dict[str, str], uses: list[Use], context: Context
) -> list[str]:
    """In a wide table, the columns that sum up the others. Warns of those that name a year."""
    across = [use for use in uses if use.name in MEASURES and (use.period or use.rule)]
    if all(_is_total(use.rule or "", context) for use in across):
        return []
    spare = _spare(table, keys, uses)
    totals = [
        use.header
        for use in (*uses, *map(Use, spare, spare))
        if _is_total(use.rule or use.name, context)
        and (use.rule or vocabulary.is_summary(use.name) or _is_dated(use.name))
    ]
    if totals:
        warn(
            tr(
                "{table}: the columns {headers} are left out as totals. If one is a rule, name it "
                "in the rulebook.",
                table=table.name,
                headers=listing(totals),
            )
        )
    dated = [header for header in spare if header not in totals and _is_dated(header)]
    if dated and any(use.period for use in uses if not table.column(use.header).parts):
        warn(
            tr(
                "{table}: the columns {headers} are read as attributes, not as periods. If one is "
                "a period, give it a header that is only that.",
                table=table.name,
                headers=listing(dated),
            )
        )
    return totals


def _is_total(name: str, context: Context) -> bool:
    is_known = context.rule_named(name) or context.is_used(name) or name in context.options.columns
    return may_be_total(name) and not is_known


def _is_dated(name: str) -> bool:
    return bool(implied.split_title(name)[0])


def _with_periods(layout: Layout, context: Context) -> list[Layout]:
    """Give every row or column a whole period, from the year's column or the table's name."""
    table, keys = layout.table, dict(layout.keys)
    parts = list(
        dict.fromkeys(use.period for use in layout.uses if use.period and within_year(use.period))
    )
    if rows.PART in keys:
        year_cells = keys["period"]
        keys["period"] = years.joined_periods(table, keys.pop(rows.PART), year_cells, context)
        return [replace(layout, keys=keys, year=year_cells.header)]
    if "period" in keys and not parts:
        return [_with_year(layout, context)]
    if not parts and any(use.period for use in layout.uses):
        return [layout]
    if "period" not in keys:
        if (label := implied.implied_period(table, context)) is None:
            raise RsiError(_lacks_period(table, parts))
        layout = layout.with_key("period", label)
    return _by_year(layout, parts, context) if parts else [layout]


def _with_year(layout: Layout, context: Context) -> Layout:
    """Quarters or months down a column, in a table whose name or options give the year."""
    table, column = layout.table, layout.keys["period"]
    if not years.holds_parts(column) or any(map(is_calendar, column.labels.names)):
        return layout
    if (year := implied.implied_period(table, context)) and as_year(year):
        year_cells = Column.constant("year", year, len(table))
        return replace(
            layout,
            keys=layout.keys | {"period": years.joined_periods(table, column, year_cells, context)},
        )
    message = tr(
        "{cell} has no year. Name the column of years with {column}, or give the whole table's "
        "with {assume}.",
        cell=table.about(0, column),
        column=hint("columns", {"year": "HEADER"}),
        assume=hint("assume", {"period": "YEAR"}),
    )
    if any(map(within_year, column.labels.names)):
        raise RsiError(message)
    warn(message + " " + tr("Until then the periods are only numbered."))
    return layout


def _by_year(layout: Layout, parts: list[str], context: Context) -> list[Layout]:
    """A layout a year, with that year in the periods of its headers."""
    year_cells, layouts = layout.keys["period"], []
    keys = {role: column for role, column in layout.keys.items() if role != "period"}
    pairs = [(year, part) for year in year_cells.labels.names for part in parts]
    labels = dict(zip(pairs, years.dated(pairs, layout.table, year_cells, context), strict=True))
    for year in dict.fromkeys(year_cells.labels.names):
        uses = [
            use._replace(period=labels.get((year, use.period or ""), use.period))
            for use in layout.uses
        ]
        whole = replace(layout, keys=keys, uses=uses, year=year_cells.header)
        layouts.append(whole.where(year_cells, [year]))
    return layouts


def _with_rule(layout: Layout, layouts: list[Layout], context: Context) -> Layout:
    """Give its rule to a table that has a signal and does not say what of."""
    if not _lacks_rule(layout):
        return layout
    table, header = layout.table, layout.measures[0].header
    name = implied.sheet_name(table)
    others = [
        other
        for other in layouts
        if name
        and other.table.book == table.book
        and _lacks_rule(other)
        and implied.sheet_name(other.table) not in ("", name)
    ]
    if others and not implied.stated_rule(table, header, context):
        # Sheets of other entities, such as one a region, are parts of one rule.
        are_rules = any(
            context.rule_named(implied.sheet_name(other.table)) for other in others
        ) or (
            context.options.duplicates in (None, "sum")
            and any(_overlap(layout, other) for other in others)
        )
        if are_rules:
            return layout.with_key("rule", name)
        if not context.rules.rules:
            warn(
                tr(
                    "{book}: its sheets are read as parts of one rule. If each is a rule, name "
                    "them in the rulebook.",
                    book=table.book,
                )
            )
    return layout.with_key("rule", implied.implied_rule(table, header, context))


def _lacks_rule(layout: Layout) -> bool:
    return (
        "rule" not in layout.keys
        and bool(layout.measures)
        and not any(use.rule for use in layout.measures)
    )


def _overlap(one: Layout, other: Layout) -> bool:
    """Whether two tables share an entity and a period, or one has years and the other has not."""
    entities, periods = (
        {*one.spellings(dim)} & {*other.spellings(dim)} for dim in ("entity", "period")
    )
    are_annual = {all(map(as_year, each.spellings("period"))) for each in (one, other)}
    return bool(entities and (periods or len(are_annual) > 1))


def _lacks(role: str, table: Table) -> str:
    return tr(
        "{table}: found no {role} column among {headers}. Name it with {hint}.",
        table=table.name,
        role=role,
        headers=listing(table.headers) or tr("its headers"),
        hint=hint("columns", {role: "HEADER"}),
    )


def _lacks_period(table: Table, parts: list[str]) -> str:
    if parts:
        return tr(
            "{table}: headers such as {header!r} need a year. Add a year column, or give the "
            "whole table's with {hint}.",
            table=table.name,
            header=parts[0],
            hint=hint("assume", {"period": "YEAR"}),
        )
    advice = tr(
        "If periods are in the headers, use a pattern like {across}. Or give the whole table's, "
        "as {assume} does for 2024.",
        across=hint("columns", {"signal": "rate {period}"}),
        assume=hint("assume", {"period": "2024"}),
    )
    return f"{_lacks('period', table)} {advice}"


def _check_signal(table: Table, uses: list[Use], context: Context) -> None:
    names = {use.name for use in uses}
    if "signal" in names or {*AMOUNTS} <= names or context.has_formulas:
        return
    advice = tr(
        "Or name two amounts with {hint}, or give the rulebook signal formulas.",
        hint=hint("columns", dict.fromkeys(AMOUNTS, "HEADER")),
    )
    context.notes.refuse(f"{_lacks('signal', table)} {advice}")


def _attributes(table: Table, spare: set[str], uses: list[Use], context: Context) -> list[Use]:
    """The spare columns, and those with a role that formulas or audit lists also need."""
    attributes, own = [], {use.header: use for use in uses}
    for column in table.columns:
        header, use = column.header, own.get(column.header)
        if header in spare:
            attributes.append(_named(Use(header, header), table, context, is_spare=True))
            continue
        name = _attribute_name(header, context)
        is_needed = context.is_used(name) or name == "amount_due"
        if is_needed and name not in _RESERVED and not (use and use.name == name):
            attributes.append(Use(header, name))
    return attributes


def _named(use: Use, table: Table, context: Context, is_spare: bool = False) -> Use:
    """With the name that an attribute has in the panel."""
    if not is_spare and (use.name in ROLES or not table.column(use.header).parts):
        return use
    name = _attribute_name(use.name, context)
    if name in _RESERVED:
        name = f"{name}_column"
        warn(tr("{place} is kept as {name!r}.", place=table.place(column=use.header), name=name))
    return use._replace(name=name)


def _attribute_name(header: str, context: Context) -> str:
    """The name that a formula or the user gave, or the header: in lower case unless it is mixed."""
    known = {"amountdue": "amount_due", "#": "count"} | context.used
    if header in context.options.columns:
        return header
    is_styled = header.isupper() or header.istitle() or header == header.capitalize()
    return known.get(vocabulary.key(header), header.lower() if is_styled else header)
