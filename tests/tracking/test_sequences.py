"""Any sequence of steps equals one run on the final data and law, and a refusal changes no file."""

import contextlib
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import rsi_seq as rsi
from rsi_seq.cli.app import main
from tests.synthetic import book

FIXED = {"rho": 0.4, "estimate": False}
# These come from a rule's first signals, and a revision of those leaves them as they were.
FROM_FIRST_SIGNALS = ["data_variance"]
# These record whether a table ever had rows for a rule, even rows that have since been removed.
BOOKKEEPING = ["derived", "listed", "listed_signal"]
SLIPS = ["held", "gap", "respelt", "unrelated", "input", "rewind"]
EXAMPLES = int(os.environ.get("RSI_SEQ_SEQUENCES", 4))  # each takes a second or two

# One period's returns: each entity's size, and its signal under each rule that it files.
signals = st.integers(-20, 20).map(lambda n: n / 10) | st.just(float("nan"))
filings = st.dictionaries(st.sampled_from(["r0", "r1"]), signals, min_size=1)
returns = st.dictionaries(
    st.sampled_from(["001", "002", "003", "Kodjo", "Société", "NA"]),
    st.tuples(st.integers(1, 4), filings),
    min_size=1,
    max_size=4,
)
laws = st.builds(
    lambda size, standard, nu: book(
        2, applies=f"size >= {size}", standard=standard, nu=nu, sigma2_bg=1.0
    ),
    st.integers(0, 3),
    st.sampled_from([0.0, 0.7]),
    st.sampled_from([None, 5.0]),
)


def table(years):
    return pd.DataFrame(
        {"period": str(year), "entity": entity, "rule": name, "signal": signal, "size": size}
        for year, filers in years.items()
        for entity, (size, filed) in filers.items()
        for name, signal in filed.items()
    )


def panel(years):
    """Built without the reader, which would take a size that never changes for a lasting one."""
    rows = table(years).assign(applies=True)
    cells = rows.set_index(["period", "entity", "rule"]).to_xarray()
    return cells.assign(applies=cells.applies.notnull(), size=cells["size"].max("rule"))


class Office(RuleBasedStateMachine):
    """`years` and `law` are what the office has on paper, and `result` is what the steps made."""

    def __init__(self, folder, suffix):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.path, self.saved = self.folder / f"state{suffix}", None

    @initialize(years=st.lists(returns, min_size=1, max_size=3), law=laws)
    def start(self, years, law):
        self.years, self.law = dict(enumerate(years, start=2020)), law
        self.track()

    @rule()
    def track(self):
        self.result = rsi.track(panel(self.years), self.law, **FIXED)

    @rule(new=st.lists(returns, min_size=1, max_size=2), step=st.sampled_from([1, 1, 3]))
    def update(self, new, step):
        years = dict(enumerate(new, start=max(self.years) + step))
        self.result = rsi.update(self.result, panel(years))
        self.years = self.years | years

    @rule(back=st.integers(0, 5), late=returns, whole=st.booleans())
    def revise(self, back, late, whole):
        year = sorted(self.years)[-1 - back % len(self.years)]
        self.result = rsi.update(
            self.result, panel({year: late}), revise="replace" if whole else True
        )
        filers = {} if whole else dict(self.years[year])
        for entity, (size, filed) in late.items():
            filers[entity] = size, filers.get(entity, (0, {}))[1] | filed
        self.years = self.years | {year: filers}

    @rule(law=laws)
    def amend(self, law):
        self.result, self.law = rsi.amend(self.result, law), law

    @rule(back=st.integers(0, 4))
    def rewind(self, back):
        to = max(max(self.years) - back, min(self.years))
        self.result = rsi.rewind(self.result, to)
        self.years = {year: filers for year, filers in self.years.items() if year <= to}

    @rule()
    def save(self):
        rsi.save(self.result, self.path)
        self.saved = self.years, self.law

    @precondition(lambda self: self.saved)
    @rule()
    def load(self):
        self.result, (self.years, self.law) = rsi.load(self.path), self.saved

    @precondition(lambda self: self.saved)
    @rule(slip=st.sampled_from(SLIPS))
    def slip(self, slip):
        years, file = self.saved[0], self.folder / "new.csv"
        last = max(years)
        following = table({last + 1: years[last]})
        rows, arguments = {
            "held": (table({last: years[last]}), ["update", self.path, file]),
            "gap": (table({last + 90: years[last]}), ["update", self.path, file]),
            "respelt": (
                following.assign(entity=following.entity + ".0"),
                ["update", self.path, file],
            ),
            "unrelated": (
                table(years).assign(entity=lambda rows: rows.entity + "x"),
                ["track", file, "-o", self.path],
            ),
            "input": (following, ["update", self.path, file, "-o", file]),
            "rewind": (following, ["rewind", self.path, "--to", 1999]),
        }[slip]
        rows.to_csv(file, index=False)
        before = self.files()
        with pytest.raises(SystemExit) as stopped, contextlib.redirect_stderr(io.StringIO()):
            main([str(argument) for argument in arguments])
        assert stopped.value.code == 1
        assert self.files() == before

    def files(self):
        found = (path for path in self.folder.rglob("*") if path.suffix != ".lock")
        return {path: path.read_bytes() for path in found if path.is_file()}

    @invariant()
    def equals_one_run(self):
        whole, result = rsi.track(panel(self.years), self.law, **FIXED), self.result.compute()
        assert result.period.values.tolist() == whole.period.values.tolist()
        # A replaced period leaves its former entities listed, with nothing in their cells.
        assert not result.applies.drop_sel(entity=whole.entity.values).any()
        result = result.sel(entity=whole.entity.values, rule=whole.rule.values)
        for name in whole.data_vars.keys() - {*FROM_FIRST_SIGNALS, *BOOKKEEPING}:
            expected, found = whole.variables[name], result.variables[name]
            found = found.transpose(*expected.dims).values
            if expected.dtype.kind == "f":
                np.testing.assert_allclose(found, expected.values, 1e-9, 1e-9, err_msg=name)
            else:
                np.testing.assert_array_equal(found, expected.values, err_msg=name)


def test_any_sequence_equals_one_run(tmp_path):
    # Shrinking a failure would take minutes.
    chosen = settings(max_examples=EXAMPLES, stateful_step_count=10, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Office(tmp_path, ".nc"), settings=chosen)


@pytest.mark.parametrize(("suffix", "slips"), [(".nc", SLIPS), (".zarr", ["gap"])])
def test_a_sequence_with_every_step(tmp_path, suffix, slips):
    """A few random sequences leave some steps out."""
    office = Office(tmp_path, suffix)
    first = {"001": (3, {"r0": 0.5}), "NA": (1, {"r0": -1.0})}
    later = {"001": (1, {"r0": 0.2, "r1": 1.0}), "Kodjo": (4, {"r1": 0.3})}
    office.start([first], book(2, applies="size >= 2", sigma2_bg=1.0))
    office.update([later, first], step=1)
    office.save()
    office.load()
    office.revise(2, {"Société": (2, {"r0": 1.5})}, whole=False)
    office.update([later | {"002": (2, {"r0": 0.0})}], step=3)
    office.amend(book(2, applies="size >= 1", sigma2_bg=1.0, nu=5.0))
    office.rewind(4)
    office.equals_one_run()
    for slip in slips:
        office.slip(slip)
