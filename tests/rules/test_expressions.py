import math
import operator
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rsi_seq.errors import RsiError
from rsi_seq.rules.expressions import evaluate
from rsi_seq.rules.grammar import MAX_DEPTH, MAX_LENGTH, parse
from rsi_seq.rules.values import KNOWN, MISSING, NIL, UNDEFINED

NAN = np.nan
COLUMNS = {
    "x": np.array([0.0, 2.0, NAN]),
    "regime": np.array(["TPU", "réel", ""], dtype=object),
    "chiffre d'affaires": np.array([1, 2, 3]),
    "Année": np.array([True, False, True]),
}


def run(formula, columns=COLUMNS, previous=None):
    return evaluate(formula, columns, previous or {}, len(next(iter(columns.values()))))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("1 + 2 * 3 - 8 / 4 / 2", 6),
        ("-2 ** 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 ** -1", 0.5),
        ("60e6 == 60_000_000", 1),
        ("100000001 > 100000000", 1),
        ("not 1 > 2 and false or true", 1),
        ("floor(2.5) + ceil(.5) + abs(-1)", 4),
        ("0 <= x < 2", [1, 0, NAN]),
        ("x > 1 OR True", 1),
        ("x > 1 and false", 0),
        ("x * 0", [0, 0, NAN]),
        ("x ** 0", [1, 1, NAN]),
        ("min(x, 1, 5)", [0, 1, NAN]),
        ("missing(x)", [0, 0, 1]),
        ("coalesce(x, 7)", [0, 2, 7]),
        ("if(x > 0, 1 / x, 9)", [9, 0.5, NAN]),
        ("x in [2, -1,]", [0, 1, NAN]),
        ('regime != "TPU"', [0, 1, NAN]),
        ("regime not in ['TPU', 'other']", [0, 1, NAN]),
        ('coalesce(regime, "TPU") == "TPU"', [1, 0, 1]),
        ('where(x > 0, regime, "réel") == "réel"', [1, 1, NAN]),
        ("`chiffre d'affaires` *\n 2", [2, 4, 6]),
        ("not année", [0, 1, 0]),
        ("previous(x)", NAN),
    ],
)
def test_values(formula, expected):
    assert_array_equal(run(formula).data, np.broadcast_to(expected, 3))


def test_previous_reads_the_earlier_columns():
    assert_array_equal(run("x - previous(x)", previous={"x": np.ones(3)}).data, [-1, 1, NAN])


def test_unicode_forms_agree():
    def apart(text):
        return unicodedata.normalize("NFD", text)

    assert run('état == "réel"', {apart("état"): [apart("réel")]}).data == 1
    assert run(apart('état == "réel"'), {"état": ["réel"]}).data == 1


@pytest.mark.parametrize("gap", [None, NAN, pd.NA])
def test_every_kind_of_gap_is_missing(gap):
    columns = {"n": np.array([1, gap], "O"), "t": np.array(["a", gap], "O")}
    assert_array_equal(run("n > 0", columns).data, [1, NAN])
    assert_array_equal(run("t != 'b'", columns).data, [1, NAN])


def test_an_empty_column_is_of_either_kind():
    assert np.isnan(run("a == 'TPU' or b > 1", {"a": [NAN], "b": [""]}).data).all()


def test_a_gap_keeps_its_cause():
    columns = {"paid": [0, 1, NAN, 0, 1], "owed": [0, 0, 0, NAN, 2]}
    assert run("min(paid / owed, 1)", columns).gap.tolist() == [
        NIL,
        UNDEFINED,
        MISSING,
        MISSING,
        KNOWN,
    ]
    assert run("where(owed > 0, paid / owed, 1)", columns).gap[:3].tolist() == [KNOWN] * 3
    assert (run("9**9**9**9").gap == UNDEFINED).all()


@pytest.mark.parametrize(
    ("formula", "message", "place"),
    [
        ("x >= ", "expected a value, but found the end", 4),
        ("(x + 1", r"expected '\)'", 6),
        ("x = 1", "Write ==", 2),
        ("x > 1 & x < 2", "Write 'and'", 6),
        ("0,18 * x", "like 0.18", 1),
        ("x > 60 000", "like 0.18 or 60e6", 7),
        ("x > 1e999", "too large", 4),
        ("regime == 'TPU", "Close the quotes", 10),
        ("regime == ''", r"missing\(column\)", 10),
        ("1 + mx(x, 1)", "Did you mean 'max'", 4),
        ("where(x, 1)", "takes 3 arguments, not 2", 0),
        ("previous(x, 0)", "a whole number of periods", 12),
        ("rolling_sum(x, 1.5)", "a whole number of periods", 15),
        ("rolling_mean(x, x)", "a whole number of periods", 16),
        ("previous(x, 1, 2)", "at most 2 arguments", 0),
        ("median_by(regime, x)", "this is text", 10),
        ("x + regim", "Did you mean 'regime'", 4),
        ("previous(regim)", "Did you mean 'regime'", 9),
        ("1 + regime", "this is text, such as 'TPU'", 4),
        ("regime == 1", "do not mix", 10),
        ("true and x", "expected true or false", 9),
        ("x.real", "unexpected '.'", 1),
        ("x[0]", "expected an operator", 1),
        ("open('file')", "unknown function", 0),
        ("lambda: 1", "unexpected ':'", 6),
    ],
)
def test_errors_point_at_the_place(formula, message, place):
    with pytest.raises(RsiError, match=message) as caught:
        run(formula)
    _, line, caret = str(caught.value).split("\n")
    assert line.strip() == formula.strip()
    assert caret.index("^") - 4 == place


def test_limits():
    assert run("abs(" * MAX_DEPTH + "1" + ")" * MAX_DEPTH).data[0] == 1
    assert run("+".join("1" * (MAX_LENGTH // 2))).data[0] == MAX_LENGTH // 2
    for deep in ("(" * 999 + "1" + ")" * 999, "-" * 999 + "1", "not " * 900 + "x", "2**" * 999):
        with pytest.raises(RsiError, match=f"limit of {MAX_DEPTH} levels"):
            parse(deep)
    with pytest.raises(RsiError, match="limit of 4,000"):
        parse("1+" * MAX_LENGTH)


def test_a_callable_cannot_turn_a_gap_into_false():
    assert_array_equal(run(lambda c: c["x"] > 1).data, [0, 1, NAN])
    assert_array_equal(run(lambda c: (c["x"] > 1).astype(float)).data, [0, 1, 0])


def test_a_callable_cannot_change_the_columns():
    run(lambda c: np.add(c["x"], 1, out=c["x"]))
    assert_array_equal(COLUMNS["x"], [0, 2, NAN])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda c: c["regim"], "Did you mean 'regime'"),
        (lambda c: c["x"][:2], r"shape \(2,\)"),
        (lambda c: c["regime"], "must return a number"),
        (lambda c: None, "must return a number"),
    ],
)
def test_a_faulty_callable_is_explained(function, message):
    with pytest.raises(RsiError, match=message):
        run(function)


# The oracle works on one entity at a time in plain Python, with None for unknown. Each strategy
# yields a formula's text and a function from an entity's row to its value.
ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
ORDER = {"<": operator.lt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


def strict(function):
    def lifted(*args):
        try:
            result = None if None in args else function(*args)
        except ZeroDivisionError:
            return None
        return result if result is not None and math.isfinite(result) else None

    return lifted


def by_cases(function):
    """Known only if it comes out the same however the unknown operands are filled in."""

    def lifted(p, q):
        ps, qs = ([False, True] if side is None else [bool(side)] for side in (p, q))
        outcomes = {function(a, b) for a in ps for b in qs}
        return outcomes.pop() if len(outcomes) == 1 else None

    return lifted


def built(template, function, *operands):
    def build(parts):
        texts, meanings = zip(*parts, strict=True)
        return template.format(*texts), lambda row: function(*(one(row) for one in meanings))

    return st.tuples(*operands).map(build)


def conditions(numbers):
    tests = st.one_of(
        *(built(f"({{}} {sign} {{}})", strict(f), numbers, numbers) for sign, f in ORDER.items()),
        built("missing({})", lambda a: a is None, numbers),
        built("({} in [0, 1])", strict(lambda a: a in (0, 1)), numbers),
    )
    return st.one_of(
        built("(not {})", strict(operator.not_), tests),
        built("({} and {})", by_cases(operator.and_), tests, tests),
        built("({} or {})", by_cases(operator.or_), tests, tests),
    )


def pick(test, then, otherwise):
    return None if test is None else then if test else otherwise


def compounds(n):
    return st.one_of(
        *(built(f"({{}} {sign} {{}})", strict(f), n, n) for sign, f in ARITHMETIC.items()),
        built("({} - {} * {})", strict(lambda a, b, c: a - b * c), n, n, n),
        built("max({}, {})", strict(max), n, n),
        built("coalesce({}, {})", lambda a, b: b if a is None else a, n, n),
        built("where({}, {}, {})", pick, conditions(n), n, n),
    )


LEAVES = [(name, operator.itemgetter(name)) for name in "ab"]
LEAVES += [(str(constant), lambda _, constant=constant: constant) for constant in (0.0, 1.0, 0.18)]
NUMBERS = st.recursive(st.sampled_from(LEAVES), compounds, max_leaves=8)
CELLS = [None, 0.0, 1.0, -2.5, 1e300]
ROWS = [{"a": a, "b": b} for a in CELLS for b in CELLS]


@settings(max_examples=150)
@given(NUMBERS | conditions(NUMBERS))
def test_formulas_agree_with_a_scalar_oracle(case):
    formula, meaning = case
    columns = {name: np.array([row[name] for row in ROWS], float) for name in "ab"}
    assert_array_equal(run(formula, columns).data, np.array([meaning(r) for r in ROWS], float))


WORDS = "x regime 1 'a' ( ) [ ] , + - / ** < == and not in if min previous mean_by ` \" . é"


@settings(max_examples=150)
@given(st.lists(st.sampled_from(WORDS.split()), max_size=7).map(" ".join))
def test_any_text_gives_values_or_a_placed_error(formula):
    try:
        assert run(formula).data.shape == (3,)
    except RsiError as error:
        assert str(error).endswith("^")
