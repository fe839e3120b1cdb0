"""What each column of a table holds, in any of the forms that tables take."""

from collections.abc import Mapping

from rsi_seq.errors import RsiError
from rsi_seq.io.read import vocabulary
from rsi_seq.io.read.apply.labelled import Labelled
from rsi_seq.io.read.columnar import Table
from rsi_seq.io.read.context import Context
from rsi_seq.io.read.detect import bands, implied, logs, reshapes, roles, rows, spare, years
from rsi_seq.io.read.detect.dating import with_periods
from rsi_seq.io.read.detect.keys import entity_column, lacks, period_column
from rsi_seq.io.read.detect.statutory import without_statutory_rates
from rsi_seq.io.read.faults import Unsettled
from rsi_seq.io.read.layout import Use
from rsi_seq.io.read.parse.spellings import as_year, within_year
from rsi_seq.io.read.settings import hint
from rsi_seq.io.read.vocabulary import AMOUNTS, MEASURES, ROLES
from rsi_seq.language import tr
from rsi_seq.panel.columns import ORIGINAL, VISITED
from rsi_seq.panel.contract import CELL, DUE_MONTHS

_RESERVED = {*ROLES, *ORIGINAL.values(), "present", "appeared", "derived", DUE_MONTHS, VISITED}

Keys = Mapping[str, str]  # the headers of the period, the entity and the rule, if there are any


def lay_out(tables: list[Table], context: Context) -> list[Labelled]:
    """Each table's rows of data, and what its columns hold."""
    found = [labelled for table in tables for labelled in _labelled(table, context)]
    return [_with_rule(labelled, found, context) for labelled in found]


def _labelled(table: Table, context: Context) -> list[Labelled]:
    """One, or one a year if quarters or months run across and years down."""
    table, footer = rows.without_footer(table, context)
    table = roles.renamed(spare.data_columns(table, context), context)
    table = bands.split_headers(reshapes.entities_down(table, context), context)
    table, keys, uses = _in_usual_shape(table, context)
    table = _data_rows(table, keys, uses, context)
    context.notes.left_out += footer
    uses = _with_signal(table, keys, without_statutory_rates(table, uses, context), context)
    totals = spare.total_columns(table, uses, _free(table, keys, uses), context)
    table = spare.without_columns(table, totals, tr("total"), context)
    uses = [use for use in uses if use.header not in totals]
    free = set(_free(table, keys, uses))
    is_raw = "rule" not in keys and not any(use.rule or use.name in MEASURES for use in uses)
    if is_raw:
        # Raw returns have no cells for a column such as `applies` to speak of.
        free |= {use.header for use in uses if use.name in ROLES}
    uses = [named(use, table, context) for use in uses if use.header not in free]
    labelled = Labelled(table, keys, uses + _attributes(table, free, uses, context))
    found = with_periods(labelled, context)
    _check_signal(table, uses, context)
    return [spare.without_empty_periods(each, context) for each in found]


def _in_usual_shape(table: Table, context: Context) -> tuple[Table, Keys, list[Use]]:
    """The table with one row for each return, its keys, and the other columns that have a role."""
    table, keys, uses = _with_roles(table, {}, context)
    filled = rows.filled_down(table, keys, context)
    chosen = reshapes.with_chosen_rows(filled, context)
    chosen = reshapes.totals_of_breakdowns(chosen, keys, _free(chosen, keys, uses), context)
    across = reshapes.amounts_across(chosen, keys, uses, context)
    if across is not chosen:
        kept = {role: header for role, header in keys.items() if header in across.headers}
        return _with_roles(across, kept, context)
    # Totals are told by their empty labels, so those are filled in only later if they can be.
    return table if chosen is filled else chosen, keys, uses


def _with_roles(table: Table, known: Keys, context: Context) -> tuple[Table, Keys, list[Use]]:
    """`known` are keys that were settled before the table was reshaped."""
    found = [use for use in roles.find_roles(table, context) if use.header not in known.values()]
    uses = [use for use in found if use.name not in CELL]
    keys = {use.name: use.header for use in found if use.name in CELL} | dict(known)
    if "entity" not in keys:
        free = _free(table, keys, uses)
        parts = {h: h for h in free if reshapes.splits_returns(table.column(h), context)}
        free = [header for header in free if header not in parts]
        keys["entity"] = entity_column(table, keys | parts, free, context)
    table = spare.without_corner(table, [*keys.values(), *(use.header for use in uses)], context)
    return (table, keys, uses) if known else (*_with_all_keys(table, keys, uses, context), uses)


def _with_all_keys(
    table: Table, keys: dict[str, str], uses: list[Use], context: Context
) -> tuple[Table, Keys]:
    """Add the keys that no header names: the year beside a quarter, or what headings give."""
    free = _free(table, keys, uses)
    across = [use.period for use in uses if use.period]
    is_undated = "period" not in keys and not across and not implied.stated_period(table, context)
    if any(map(within_year, across)):
        if "period" not in keys and (
            year := years.year_column(table, keys["entity"], free, context)
        ):
            keys = keys | {"period": year}
    elif is_undated and len(table) and (period := period_column(table, keys, free, context)):
        keys = keys | {"period": period}
        free.remove(period)
    if "period" in keys and not any(map(within_year, across)):
        pair = years.year_and_part(table, keys["period"], keys["entity"], free, context)
        keys = keys | ({"period": pair[0], rows.PART: pair[1]} if pair else {})
    return rows.with_sections(table, keys, context)


def _data_rows(table: Table, keys: Keys, uses: list[Use], context: Context) -> Table:
    """Without totals, notes, headings, and indicators that the rulebook does not name."""
    amounts = [use.header for use in uses if use.name in AMOUNTS]
    amounts = amounts or list(filter(context.is_used, table.headers))
    table = rows.without_headings(rows.data_rows(table, keys, context, amounts), keys, context)
    if "rule" in keys:
        signals = [use.header for use in uses if use.name == "signal"]
        table = rows.without_other_indicators(table, keys["rule"], signals, context)
    if not len(table):
        raise RsiError(tr("{table} has headers but no rows of data.", table=table.name))
    return table


def _free(table: Table, keys: Keys, uses: list[Use]) -> list[str]:
    """The headers that have no use yet."""
    taken = {*keys.values(), *(use.header for use in uses)}
    return [header for header in table.headers if header not in taken]


def _with_signal(table: Table, keys: Keys, uses: list[Use], context: Context) -> list[Use]:
    """Find the columns that are rules, if nothing else is the signal."""
    if any(use.name in MEASURES for use in uses):
        return uses
    if context.options.duplicates == "count" and not any(map(context.rule_named, table.headers)):
        return [*uses, Use(keys["entity"], "signal")]  # which every row has
    candidates = [
        use
        for use in uses
        if use.name not in ROLES and not use.rule and table.column(use.header).parts
    ]
    if "rule" not in keys:
        candidates += [Use(header, header) for header in _free(table, keys, uses)]
    if context.rules.rules:
        candidates = [use for use in candidates if not spare.is_like_a_total(use.name, context)]
    is_open = context.options.visits and not context.rules.rules
    findings = logs.finding_columns(table, keys["entity"], candidates) if is_open else []
    chosen = implied.rule_columns(table, candidates, context, findings)
    headers = {use.header for use in chosen}
    return [use for use in uses if use.header not in headers] + chosen


def _with_rule(labelled: Labelled, tables: list[Labelled], context: Context) -> Labelled:
    """Give its rule to a table that has a signal and does not say what of."""
    if not _lacks_rule(labelled):
        return labelled
    table = labelled.table
    header = labelled.measures[0].header
    name = implied.sheet_name(table)
    others = [
        other
        for other in tables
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
            and any(_overlap(labelled, other) for other in others)
        )
        if are_rules:
            return labelled.with_key("rule", name)
        if not context.rules.rules:
            context.notes.warn(
                tr(
                    "{book}: its sheets or tables are read as parts of one rule. If each is a "
                    "rule, name them in the rulebook.",
                    book=table.book,
                )
            )
    return labelled.with_key("rule", implied.implied_rule(table, header, context))


def _lacks_rule(labelled: Labelled) -> bool:
    return (
        "rule" not in labelled.keys
        and bool(labelled.measures)
        and not any(use.rule for use in labelled.measures)
    )


def _overlap(one: Labelled, other: Labelled) -> bool:
    """Whether two tables share an entity and a period, or one has years and the other has not."""
    entities, periods = (
        {*one.spellings(dim)} & {*other.spellings(dim)} for dim in ("entity", "period")
    )
    are_annual = {all(map(as_year, each.spellings("period"))) for each in (one, other)}
    return bool(entities and (periods or len(are_annual) > 1))


def _check_signal(table: Table, uses: list[Use], context: Context) -> None:
    names = {use.name for use in uses}
    if "signal" in names or {*AMOUNTS} <= names or context.has_formulas:
        return
    advice = tr(
        "Or name two amounts with {hint}, or give the rulebook signal formulas.",
        hint=hint("columns", dict.fromkeys(AMOUNTS, "HEADER")),
    )
    context.notes.refuse(Unsettled(f"{lacks('signal', table)} {advice}"), "no_signal")


def _attributes(table: Table, free: set[str], uses: list[Use], context: Context) -> list[Use]:
    """The spare columns, and those with a role that formulas or audit lists also need."""
    attributes = []
    own = {use.header: use for use in uses}
    for column in table.columns:
        header = column.header
        use = own.get(header)
        if header in free:
            attributes.append(named(Use(header, header), table, context, is_spare=True))
            continue
        name = _attribute_name(header, context)
        is_needed = context.is_used(name) or name == "amount_due"
        if is_needed and name not in _RESERVED and not (use and use.name == name):
            attributes.append(Use(header, name))
    return attributes


def named(use: Use, table: Table, context: Context, is_spare: bool = False) -> Use:
    """With the name that an attribute has in the panel."""
    if not is_spare and (use.name in ROLES or not table.column(use.header).parts):
        return use
    name = _attribute_name(use.name, context)
    if name in _RESERVED:
        name = f"{name}_column"
        place = table.place(column=use.header)
        context.notes.warn(tr("{place} is kept as {name!r}.", place=place, name=name), name)
    return use._replace(name=name)


def _attribute_name(header: str, context: Context) -> str:
    """The name that a formula or the user gave, or the header: in lower case unless it is mixed."""
    known = {"amountdue": "amount_due", "#": "count"} | context.used
    if header in context.options.columns:
        return header
    is_styled = header.isupper() or header.istitle() or header == header.capitalize()
    return known.get(vocabulary.key(header), header.lower() if is_styled else header)
