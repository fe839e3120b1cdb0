"""What must not change any verb's answer: the order of rows and entities, the units of amounts,
the direction in which a rule is written, and a period with no signal put in front.

Each case is a synthetic table of returns, which goes through the reader as a user's would.
"""

from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

import rsi_seq as rsi

YEARS, FIRMS = range(2020, 2025), 70
HALVES = {str(half): [f"F{j}" for j in range(half, FIRMS, 2)] for half in (0, 1)}
RULES = {
    "vat": {"standard": 0.7, "silence": "learn"},
    "wage": {"standard": 0.6},
    "tax": {"standard": 0.7, "changes": [{"from": "2023", "amount_due": "denominator * 2"}]},
    "filed": {"link": "binary", "silence": 0.3},
    "margin": {"link": "identity", "standard": 0.4},
    "faults": {"link": "count", "silence": 0.3},
}
# The same rules, for signals written as 1 - s.
MIRRORED = {
    "vat": {"standard": 0.3, "silence": "learn", "better": "lower"},
    "filed": {"link": "binary", "silence": 0.3, "better": "lower"},
    "margin": {"link": "identity", "standard": 0.6, "better": "lower"},
}


@cache
def returns(seed):
    """Rules that move together, with skewed noise, ratios of exactly 1, gaps and nil returns."""
    rng = np.random.default_rng(seed)
    shape = len(YEARS), FIRMS, len(RULES)
    conduct = 0.4 * rng.normal(size=(len(YEARS), 1, 1)) + 0.7 * rng.normal(size=(FIRMS, 1))
    conduct = conduct + 0.4 * rng.normal(size=shape[1:]) + 0.3 * rng.normal(size=(*shape[:2], 1))
    signal = np.minimum(1.05 * expit(1.4 + conduct - rng.exponential(0.4, shape)), 1)
    signal[..., 3] = rng.random(shape[:2]) < signal[..., 3]
    signal[..., 5] = rng.poisson(4 * (1.05 - signal[..., 5]))
    due = rng.lognormal(7, 1.5, (FIRMS, 1)) * rng.lognormal(0, 0.2, shape)
    due[..., :3] *= rng.random((*shape[:2], 3)) > 0.03
    silent = rng.random(shape) < 0.15
    silent[-1, 10:, 0] = True  # so that this rule leans on the others
    due[silent] = np.nan
    signal[silent | (due == 0)] = np.nan
    labels = [YEARS, [f"F{j}" for j in range(FIRMS)], list(RULES)]
    index = pd.MultiIndex.from_product(labels, names=["period", "entity", "rule"])
    table = pd.DataFrame({"signal": signal.ravel(), "denominator": due.ravel()}, index)
    table["nil"] = table["denominator"] == 0
    table["office"] = np.broadcast_to(np.arange(FIRMS)[:, None] % 2, shape).ravel().astype(str)
    return table.reset_index()


class Case:
    """A table under a rulebook, with each verb's conclusions in terms that allow comparing."""

    def __init__(self, table, rules=RULES, unit=1.0, margin_unit=1.0):
        self.table = table
        self.book = {"rules": rules}
        self.panel = rsi.read_panel(table, self.book).sel(rule=list(RULES))
        self.unit = unit
        lower = [rules[name].get("better") == "lower" for name in RULES]
        self.sign = xr.DataArray(np.where(lower, -1, 1), {"rule": list(RULES)})
        self.scale = self.sign.where(self.sign.rule != "margin", self.sign * margin_unit)
        self.answers = {}

    def answer(self, verb):
        if verb not in self.answers:
            self.answers[verb] = getattr(self, verb)()
        return self.answers[verb]

    def plain(self, signal):
        """Signals as the plain table writes them."""
        return (signal - (self.sign < 0)) / self.scale

    def ends(self, lower, upper):
        ends = self.plain(lower), self.plain(upper)
        return {"lower": np.minimum(*ends), "upper": np.maximum(*ends)}

    def spread(self, quantiles):
        return self.ends(
            quantiles[..., 0].drop_vars("quantile"), quantiles[..., -1].drop_vars("quantile")
        )

    def levels(self, result):
        found = result[["eta_mean", "eta_sd", "shock_mean", "share_below", "rho"]]
        ends = self.ends(result.compliance_lower, result.compliance_upper)
        return found.assign(**ends, risk=rsi.score(result).risk)

    def until(self, year):
        return self.panel.sel(period=slice(None, str(year)))

    @cached_property
    def result(self):
        return rsi.track(self.panel, self.book)

    @cached_property
    def updated(self):
        early = rsi.track(self.until(2023), self.book)
        return rsi.update(early, self.panel.sel(period=["2024"]))

    @cached_property
    def amended(self):
        wage = {"standard": 0.8, "repealed": "2024"}
        return rsi.amend(self.result, {"rules": self.book["rules"] | {"wage": wage}})

    @cached_property
    def countries(self):
        offices = {name: self.panel.sel(entity=firms) for name, firms in HALVES.items()}
        return rsi.track_countries(offices, self.book, 0.5, estimate=False)

    def outcomes(self):
        firms = HALVES["0"]
        return pd.DataFrame({"entity": firms, "outcome": np.arange(len(firms)) % 3 == 0})

    def track(self):
        return self.levels(self.result)

    def update(self):
        return self.levels(self.updated)

    def rewind(self):
        return self.levels(rsi.rewind(self.updated, "2023"))

    def amend(self):
        return self.levels(self.amended)

    def smooth(self):
        return self.levels(rsi.smooth(self.result))

    def static(self):
        rules = {name: rule | {"mu": 0.5} for name, rule in self.book["rules"].items()}
        for name, rule in rules.items():
            centre = 0.5 if name == "margin" else 0.0
            rule["mu"] = (centre * 2 * (self.sign < 0) + self.scale * 0.3).sel(rule=name).item()
        one = self.panel.sel(period=["2023"])
        found = [rsi.static(one, {"rules": rules}, way, 0.5) for way in ("block", "published")]
        return xr.concat(map(self.levels, found), "method")

    def priors_from(self):
        book = rsi.priors_from(self.result)
        return self.levels(rsi.track(self.panel.sel(period=["2024"]), book, 0.5, estimate=False))

    def track_countries(self):
        return self.levels(self.countries["0"])

    def compare_countries(self):
        found = rsi.compare_countries(self.countries)
        return found[["share_below", "eta_mean"]].assign(gap=found.gap / abs(self.scale))

    def compare(self):
        found = rsi.compare(self.result, self.amended)
        return found[["left", "share_below_after", "risk_before", "risk_after"]]

    def trend(self):
        found = rsi.trend(self.result, by="office")
        changes = found[["change", "raw_change", "lasting"]] / self.scale
        return found[["p_improved", "p_lasting"]].assign(changes)

    def effect(self):
        actions = pd.DataFrame({"entity": HALVES["0"][:24], "period": ["2023", "2024"] * 12})
        answers = []
        for chosen in "record", "group":
            found = rsi.effect(self.result, actions, chosen)
            changes = found[["effect", "other"]] / self.scale
            width = (found.effect_upper - found.effect_lower) / abs(self.scale)
            answers.append(changes.assign(width=width, silence=found.silence))
        return xr.concat(answers, "chosen")

    def threshold(self):
        size = self.table["denominator"]
        acts = size > np.where(self.table["office"] == "0", 900, 950) * self.unit
        rows = pd.DataFrame({"size": size, "acts": acts})[size > 0]
        found = rsi.threshold(rows, variable="size", at=1000 * self.unit, acts="acts")
        assert found["in_practice"].notnull().all()
        values = found[["in_practice", "in_practice_lower", "in_practice_upper"]] / self.unit
        return values.assign(bunching=found.bunching)

    def totals(self):
        found = rsi.totals(self.result, by="office", steps=1, peers="office")
        amounts = found[["gap", "gap_lower", "gap_upper", "weight"]] / self.unit
        return amounts.assign(self.ends(found.rate_lower, found.rate_upper))

    def nowcast(self):
        return xr.Dataset(self.spread(rsi.nowcast(self.result, peers="office").signal))

    def forecast(self):
        found = rsi.forecast(self.result, 2)
        return found[["risk"]].assign(
            **self.spread(found.signal), level=self.plain(found.compliance[..., 1])
        )

    def backtest(self):
        found = rsi.backtest(self.panel, self.book, origins=1, estimate=False, rho=0.5)
        return found[["pinball_ratio", "population_mae_ratio", "total_mae_ratio", "n"]]

    def diagnose(self):
        found = rsi.diagnose(self.result)
        return found[["coverage", "fault"]].assign(error=found.innovation * self.sign)

    def silence_sensitivity(self):
        found = rsi.silence_sensitivity(self.result, [0.6])
        return found[["share_below"]].assign(level=self.plain(found.compliance))

    def score(self):
        return rsi.score(self.result, nowcast=True).drop_vars(["shortfall_unit", "nc", "nc_max"])

    def evaluate(self):
        found = [rsi.evaluate(self.result, given, 15) for given in (None, self.outcomes())]
        return xr.concat([one[["auc", "hit_rate"]] for one in found], "basis", join="outer")

    def to_filterpy(self):
        kalman = rsi.to_filterpy(self.result, "vat")
        return xr.Dataset({"phi": kalman.x[0, 0] * self.sign.values[0], "var": kalman.P[0, 0]})

    def audit(self):
        ways = [{"rank": rank} for rank in ("shortfall", "risk", "amount")]
        ways += [{"outcomes": self.outcomes()}, {"random_share": 0.5, "by": "office"}]
        cases = pd.concat(rsi.audit(self.result, 6, **way) for way in ways)
        columns = ["entity", "rule", "direction", "risk", "shortfall", "chance"]
        return cases[columns].assign(at_stake=cases["at_stake"] / self.unit)

    def explain(self):
        rows = rsi.explain(self.result, "F12")
        columns = ["rule", "direction", "filing", "risk", "shortfall"]
        return rows[columns].assign(at_stake=rows["at_stake"] / self.unit)

    def stopped(self):
        found = rsi.stopped(self.result, 2).sort_values(["rule", "entity"], ignore_index=True)
        return found[["entity", "rule", "filing", "missed"]]

    def movers(self):
        return rsi.movers(self.result, top=3)[["rule", "entity", "direction"]]

    def alerts(self):
        return rsi.alerts(self.result, 0.03)[["rule", "entity", "direction", "p_value"]]


VERBS = [name for name in rsi.__all__ if hasattr(Case, name)]
# They read, write, draw or simulate, and conclude nothing that a verb above does not.
OTHERS = "check country_rulebooks from_openfisca load locked open_panel plot read_panel "
OTHERS += "read_rulebook save scenario_rulebook simulate simulate_countries simulate_returns "
OTHERS += "simulate_actions write_list write_report write_rulebook write_table "
OTHERS += "RsiError RsiWarning Rulebook"


@cache
def case(change, seed=0):
    table = returns(seed).copy()
    if change == "order":
        return Case(table.sample(frac=1, random_state=seed))
    if change == "units":
        table["denominator"] *= 655.957
        table.loc[table["rule"] == "margin", "signal"] *= 1000
        margin = {"link": "identity", "standard": 400}
        return Case(table, RULES | {"margin": margin}, 655.957, 1000)
    if change == "direction":
        table["signal"] = table["signal"].mask(table["rule"].isin(MIRRORED), 1 - table["signal"])
        return Case(table, RULES | MIRRORED)
    if change == "front":
        front = table[table["period"] == YEARS[0]]
        front = front.assign(period=YEARS[0] - 1, signal=np.nan, denominator=np.nan, nil=False)
        return Case(pd.concat([front, table]))
    return Case(table)


def assert_alike(plain, changed, tolerance):
    if isinstance(plain, pd.DataFrame):
        assert len(plain) > 2
        pd.testing.assert_frame_equal(plain, changed, rtol=tolerance, atol=tolerance)
        return
    changed = changed.sel({dim: plain[dim].values for dim in plain.dims if dim in plain.coords})
    for name, values in plain.data_vars.items():
        other = changed[name].transpose(*values.dims)
        np.testing.assert_allclose(other, values, rtol=tolerance, atol=tolerance, err_msg=name)


def test_every_verb_is_covered():
    assert set(rsi.__all__) == {*VERBS, *OTHERS.split()}


@pytest.mark.parametrize("verb", VERBS)
@pytest.mark.parametrize(
    ("change", "tolerance"),
    [("order", 1e-6), ("units", 1e-4), ("direction", 1e-4), ("front", 2e-3)],
)
def test_no_conclusion_changes(change, tolerance, verb):
    assert_alike(case("none").answer(verb), case(change).answer(verb), tolerance)
