"""Sequential Rule-State Inference: track compliance from noisy signals, without labels.

The names below are the whole public interface. Each loads on first use, so importing is instant.
"""

from typing import TYPE_CHECKING

__version__ = "0.1.0"

# These imports never run. Type checkers and the manual read them, and so does `lazy_exports`.
if TYPE_CHECKING:
    from rsi_seq.analysis.audit.evaluation import evaluate as evaluate
    from rsi_seq.analysis.audit.lists import audit as audit
    from rsi_seq.analysis.audit.profile import explain as explain
    from rsi_seq.analysis.audit.scores import score as score
    from rsi_seq.analysis.audit.stopped import stopped as stopped
    from rsi_seq.analysis.change.compare import compare as compare
    from rsi_seq.analysis.change.compare import compare_countries as compare_countries
    from rsi_seq.analysis.change.movers import alerts as alerts
    from rsi_seq.analysis.change.movers import movers as movers
    from rsi_seq.analysis.change.trend import trend as trend
    from rsi_seq.analysis.checks.backtest import backtest as backtest
    from rsi_seq.analysis.checks.diagnostics import diagnose as diagnose
    from rsi_seq.analysis.effect.impact import effect as effect
    from rsi_seq.analysis.silent.nowcast import nowcast as nowcast
    from rsi_seq.analysis.silent.sensitivity import silence_sensitivity as silence_sensitivity
    from rsi_seq.analysis.silent.totals import totals as totals
    from rsi_seq.analysis.threshold.in_practice import threshold as threshold
    from rsi_seq.errors import RsiError as RsiError
    from rsi_seq.errors import RsiWarning as RsiWarning
    from rsi_seq.io.export import write_table as write_table
    from rsi_seq.io.openfisca import from_openfisca as from_openfisca
    from rsi_seq.io.read.check import check as check
    from rsi_seq.io.read.reader import read_panel as read_panel
    from rsi_seq.io.rulebook_file import read_rulebook as read_rulebook
    from rsi_seq.io.rulebook_file import write_rulebook as write_rulebook
    from rsi_seq.io.state.store import load as load
    from rsi_seq.io.state.store import locked as locked
    from rsi_seq.io.state.store import save as save
    from rsi_seq.io.state.zarr_panel import open_panel as open_panel
    from rsi_seq.report import plot as plot
    from rsi_seq.report.handout import write_list as write_list
    from rsi_seq.report.html import write_report as write_report
    from rsi_seq.rules.rulebook import Rulebook as Rulebook
    from rsi_seq.simulation.scenario import country_rulebooks as country_rulebooks
    from rsi_seq.simulation.scenario import scenario_rulebook as scenario_rulebook
    from rsi_seq.simulation.scenario import simulate as simulate
    from rsi_seq.simulation.scenario import simulate_actions as simulate_actions
    from rsi_seq.simulation.scenario import simulate_countries as simulate_countries
    from rsi_seq.simulation.scenario import simulate_returns as simulate_returns
    from rsi_seq.tracking.amend import amend as amend
    from rsi_seq.tracking.countries import track_countries as track_countries
    from rsi_seq.tracking.forecast import forecast as forecast
    from rsi_seq.tracking.kalman import to_filterpy as to_filterpy
    from rsi_seq.tracking.priors import priors_from as priors_from
    from rsi_seq.tracking.rewind import rewind as rewind
    from rsi_seq.tracking.smooth import smooth as smooth
    from rsi_seq.tracking.static import static as static
    from rsi_seq.tracking.track import track as track
    from rsi_seq.tracking.update import update as update
else:
    from rsi_seq.exports import lazy_exports as _lazy_exports

    __all__, __getattr__, __dir__ = _lazy_exports(__spec__)
