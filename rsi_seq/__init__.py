"""Sequential Rule-State Inference: track compliance from noisy signals, without labels.

The names below are the whole public interface. Each loads on first use, so importing is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from rsi_seq.analysis.audit import audit
    from rsi_seq.analysis.backtest import backtest
    from rsi_seq.analysis.compare import compare, compare_countries
    from rsi_seq.analysis.diagnostics import diagnose
    from rsi_seq.analysis.evaluation import evaluate
    from rsi_seq.analysis.movers import alerts, movers
    from rsi_seq.analysis.nowcast import nowcast
    from rsi_seq.analysis.profile import explain
    from rsi_seq.analysis.scores import score
    from rsi_seq.analysis.silence import silence_sensitivity
    from rsi_seq.analysis.stopped import stopped
    from rsi_seq.analysis.totals import totals
    from rsi_seq.analysis.trend import trend
    from rsi_seq.errors import RsiError, RsiWarning
    from rsi_seq.io.export import write_table
    from rsi_seq.io.openfisca import from_openfisca
    from rsi_seq.io.read.check import check
    from rsi_seq.io.read.reader import read_panel
    from rsi_seq.io.rulebook_file import read_rulebook, write_rulebook
    from rsi_seq.io.state.store import load, locked, save
    from rsi_seq.io.state.zarr_panel import open_panel
    from rsi_seq.report import plot
    from rsi_seq.report.html import write_report
    from rsi_seq.rules.rulebook import Rulebook
    from rsi_seq.simulation.scenario import (
        country_rulebooks,
        scenario_rulebook,
        simulate,
        simulate_countries,
        simulate_returns,
    )
    from rsi_seq.tracking.amend import amend
    from rsi_seq.tracking.countries import track_countries
    from rsi_seq.tracking.forecast import forecast
    from rsi_seq.tracking.kalman import to_filterpy
    from rsi_seq.tracking.priors import priors_from
    from rsi_seq.tracking.rewind import rewind
    from rsi_seq.tracking.smooth import smooth
    from rsi_seq.tracking.static import static
    from rsi_seq.tracking.track import track
    from rsi_seq.tracking.update import update

_HOMES = {
    "analysis.audit": ("audit",),
    "analysis.backtest": ("backtest",),
    "analysis.compare": ("compare", "compare_countries"),
    "analysis.diagnostics": ("diagnose",),
    "analysis.evaluation": ("evaluate",),
    "analysis.movers": ("alerts", "movers"),
    "analysis.nowcast": ("nowcast",),
    "analysis.profile": ("explain",),
    "analysis.scores": ("score",),
    "analysis.silence": ("silence_sensitivity",),
    "analysis.stopped": ("stopped",),
    "analysis.totals": ("totals",),
    "analysis.trend": ("trend",),
    "errors": ("RsiError", "RsiWarning"),
    "io.export": ("write_table",),
    "io.openfisca": ("from_openfisca",),
    "io.read.check": ("check",),
    "io.read.reader": ("read_panel",),
    "io.rulebook_file": ("read_rulebook", "write_rulebook"),
    "io.state.store": ("load", "locked", "save"),
    "io.state.zarr_panel": ("open_panel",),
    "report.html": ("write_report",),
    "rules.rulebook": ("Rulebook",),
    "simulation.scenario": (
        "country_rulebooks",
        "scenario_rulebook",
        "simulate",
        "simulate_countries",
        "simulate_returns",
    ),
    "tracking.amend": ("amend",),
    "tracking.countries": ("track_countries",),
    "tracking.forecast": ("forecast",),
    "tracking.kalman": ("to_filterpy",),
    "tracking.priors": ("priors_from",),
    "tracking.rewind": ("rewind",),
    "tracking.smooth": ("smooth",),
    "tracking.static": ("static",),
    "tracking.track": ("track",),
    "tracking.update": ("update",),
}
__all__ = [
    "RsiError",
    "RsiWarning",
    "Rulebook",
    "alerts",
    "amend",
    "audit",
    "backtest",
    "check",
    "compare",
    "compare_countries",
    "country_rulebooks",
    "diagnose",
    "evaluate",
    "explain",
    "forecast",
    "from_openfisca",
    "load",
    "locked",
    "movers",
    "nowcast",
    "open_panel",
    "plot",
    "priors_from",
    "read_panel",
    "read_rulebook",
    "rewind",
    "save",
    "scenario_rulebook",
    "score",
    "silence_sensitivity",
    "simulate",
    "simulate_countries",
    "simulate_returns",
    "smooth",
    "static",
    "stopped",
    "to_filterpy",
    "totals",
    "track",
    "track_countries",
    "trend",
    "update",
    "write_report",
    "write_rulebook",
    "write_table",
]


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("rsi_seq.report.plot")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"rsi_seq.{module}"), name)
    raise AttributeError(f"module 'rsi_seq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
