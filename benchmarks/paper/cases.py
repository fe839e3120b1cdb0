"""The synthetic data of the experiments, each with its rulebook and its truth."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import rsi_seq as rsi
from tests.synthetic import CELL, draw

TAXES = ["vat", "cit", "imf", "tpu", "irpp"]
RHO = 0.6  # of draws from the paper's prior
_TABLE_KEYS = ("pi", "mu", "tau2", "omega2", "sigma2")
_COLUMNS = {
    "entity": "entity_id",
    "signal": "sig_raw_{rule}",
    "applies": "app_{rule}",
    "below": "label_{rule}",
    "turnover": "obs_ca",
}
_UNREAD = ["true_ca", "under_decl_ratio", "c_true_*", "sig_disc_*", "label_any_nc", "n_applicable"]


@dataclass(frozen=True)
class Case:
    """A panel whose last period is to be scored. The truth holds at least `below`."""

    panel: xr.Dataset
    rules: rsi.Rulebook
    truth: xr.Dataset

    @property
    def names(self) -> list[str]:
        return self.panel["rule"].values.tolist()

    @property
    def due(self) -> np.ndarray:
        return self.panel["applies"].transpose(*CELL).values

    @property
    def below(self) -> np.ndarray:
        return self.truth["below"].transpose(*CELL).values

    def until(self, period: str) -> "Case":
        kept = {"period": slice(period)}
        return replace(self, panel=self.panel.sel(kept), truth=self.truth.sel(kept))

    def with_keys(self, names: Iterable[str] | None = None, **keys: Any) -> "Case":
        """The same data, with other keys for the named rules or for all that are not binary."""
        rules = self.rules.to_dict()["rules"]
        for name in names or [name for name in rules if rules[name].get("link") != "binary"]:
            rules[name] |= keys
        return replace(self, rules=rsi.read_rulebook({"rules": rules}))

    def track(self, **options: Any) -> xr.Dataset:
        return rsi.track(self.panel, self.rules, **options)

    def static(self, **options: Any) -> xr.Dataset:
        return rsi.static(self.panel.isel(period=[-1]), self.rules, **options)


def togo(seed: int, scenario: str = "togo", **overrides: Any) -> Case:
    panel, truth = rsi.simulate(scenario, seed=seed, **overrides)
    return Case(panel, rsi.scenario_rulebook(scenario, **overrides), truth)


@cache
def paper_file(data: Path, gaps: str) -> Case:
    """The benchmark published with the paper, whose gaps are `mcar` or `mnar`."""
    path = data / "rsi_togo_v2" / f"dataset-v2-{gaps}.csv"
    table = rsi.read_panel(path, columns=_COLUMNS, ignore=_UNREAD)
    rules = {name: {"standard": 0.5} for name in table["rule"].values}
    if gaps == "mcar":  # in the other file this rule mixes ratios with its zeros and ones
        rules["R4_TPU"]["link"] = "binary"
    book = rsi.read_rulebook({"rules": rules})
    return Case(table.drop_vars("below"), book, table[["below"]] == 1)


@cache
def rule_table() -> dict[str, dict[str, float]]:
    """The paper's priors, which the Togo scenario carries."""
    book = rsi.scenario_rulebook("togo")
    return {tax: {key: getattr(book.rule(tax), key) for key in _TABLE_KEYS} for tax in TAXES}


def from_prior(seed: int, entities: int, rules: int = 5, rho: float = RHO) -> Case:
    """One period drawn from the paper's priors, repeated past five rules. VAT comes first."""
    table = [rule_table()[TAXES[k % len(TAXES)]] for k in range(rules)]
    values = {key: np.array([rule[key] for rule in table]) for key in _TABLE_KEYS}
    panel, truth = draw(seed, entities, 1, rules, missing=0, rho=rho, gamma2=0, **values)
    book = {f"r{k}": rule | {"link": "identity"} for k, rule in enumerate(table)}
    return Case(panel, rsi.read_rulebook({"rules": book}), truth)
