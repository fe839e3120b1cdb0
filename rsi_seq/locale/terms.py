"""Words that people read, but that no call to `tr` spells out: columns, codes and others' text."""

PERIODS = {"H": "{year}-H{n}", "Q": "{year}-Q{n}", "W": "{year}-W{n}"}

_HEADINGS = (
    "after, agree, at stake, auc, before, capped, caught, chance, change, change lower, "
    "change upper, chosen by, column, compliance, compliance after, compliance before, "
    "legal, in practice, bunching, cliff, periods, amount, "
    "coverage, direction, due, encoding, entered, entity, entry exit, expected, file, first, "
    "first value, form, gap, gap lower, gap upper, group, headers on, hit rate, label, "
    "lasting, left, level, lift, like for like, lower, mae, model, nc, nil, observed, "
    "p improved, p lasting, p value, passing, period, persistence, pinball, pinball ratio, "
    "population mae, population mae ratio, rank, ranking, rate, rate lower, rate upper, "
    "raw change, raw mean, read as, reason, reported rate, risk, risk after, risk before, "
    "rows, rule, scope, second, second value, separator, share below, share below after, "
    "share below before, share reported, shortfall, signal, signals, silence, strength, "
    "silent, total mae, total mae ratio, upper, weight, value, weighted by, where, written, "
    "caught amount, not visited, "
    "action, effect, if chosen otherwise, lag, treated, "
    "office, estimated tax, filing, last return, missed, name, table, matched, unmatched, note"
)
# By gettext context: the headings of printed tables, and the coded values of each column.
TERMS = {
    "quotation": ["'{text}'"],
    "period": list(PERIODS.values()),
    "boolean": ["True", "False"],
    "heading": _HEADINGS.split(", "),
    "column chosen_by": ["inspector", "random", "score"],
    "column direction": ["improved", "slipped"],
    "column filing": ["never filed", "stopped filing"],
    "column group": ["(unknown)"],
    "column model": ["last_value", "static"],
    "column ranking": [
        "amount",
        "history",
        "last_signal",
        "outcomes",
        "outcomes_amount",
        "random",
        "risk",
        "shortfall",
    ],
    "column read_as": [
        "amount_paid",
        "ceased",
        "denominator",
        "entity",
        "filed_on",
        "name",
        "numerator",
        "paid_on",
        "period",
        "receipt",
        "registered",
        "rule",
    ],
    "column rule": ["(all)"],
    "column scope": ["entered", "left"],
    "column weighted_by": ["amount_due", "denominator", "equal"],
}

# Messages of other libraries. The first that matches is used, and a {reason} is matched in turn.
RELAYED = [
    # Click and Typer
    "Show this message and exit.",
    "Missing command.",
    "Missing argument {name}.",
    "Missing option {name}.",
    "No such command {name}. Did you mean {names}?",
    "No such command {name}.",
    "No such option: {name} (Possible options: {names})",
    "No such option: {name}",
    "Option {name} requires an argument.",
    "Option {name} does not take a value.",
    "Got unexpected extra argument(s) ({values})",
    "Invalid value for {name}: {reason}",
    "Value error, {reason}",
    "{value} is not one of {choices}.",
    # pydantic. The rulebook's messages leave out its first word.
    "Input {reason}",
    "should be greater than or equal to {limit}",
    "should be greater than {limit}",
    "should be less than or equal to {limit}",
    "should be less than {limit}",
    "should be a finite number",
    "should be a valid number",
    "should be a valid integer",
    "should be a valid boolean",
    "should be a valid string",
    "should be a valid dictionary",
    "should be a valid list",
    "should be a valid tuple",
    "should be {choices} or {last}",
    "{kind} should have at least 1 item after validation, not 0",
    # tomllib
    "{reason} (at line {line}, column {column})",
    "Expected '=' after a key in a key/value pair",
    "Expected newline or end of document after a statement",
    "Expected ']' at the end of a table declaration",
    "Invalid initial character for a key part",
    "Invalid statement",
    "Invalid value",
    "Cannot overwrite a value",
    "Cannot declare {key} twice",
    "Illegal character {character}",
    "Unclosed array",
    "Unclosed inline table",
    "Unterminated string",
    # The operating system
    "[Errno {number}] {reason}: {path}",
    "[Errno {number}] {reason}",
    "No such file or directory",
    "Permission denied",
    "Is a directory",
    "Not a directory",
    "File exists",
    "File name too long",
    "No space left on device",
    "Read-only file system",
]
# What pydantic may add to its messages. It says nothing more to a user, and is not translated.
RELAYED_DETAIL = r"(?:, (?:unable to|got a) .*| or instance of .*)?"
