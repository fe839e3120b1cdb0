"""Describe the public interface. Run against a release, it writes that release's record:

PYTHONPATH=path/to/release python tests/interface.py > tests/releases/COMMIT.json
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
import warnings
from pathlib import Path

import pandas as pd
import typer.main
import xarray as xr

import rsi_seq as rsi
from rsi_seq.cli.app import app, main


def functions():
    found = {name: getattr(rsi, name) for name in rsi.__all__}
    found |= {f"plot.{name}": getattr(rsi.plot, name) for name in rsi.plot.__all__}
    return found | {
        f"Rulebook.{n}": getattr(rsi.Rulebook, n) for n in ("rule", "to_dict", "to_json")
    }


def signatures():
    """Each parameter as "kind default", in order."""

    def parameters(function):
        items = inspect.signature(function).parameters.items()
        return {
            n: f"{p.kind.name} {'required' if p.default is p.empty else repr(p.default)}"
            for n, p in items
        }

    return {n: parameters(f) if inspect.isfunction(f) else {} for n, f in functions().items()}


def commands():
    """Each command's arguments in order, and its flags."""
    program, found = typer.main.get_command(app), {}
    for name, command in {"": program, **program.commands}.items():
        flags = [p for p in command.params if p.opts[0].startswith("-")]
        found[name] = {
            "arguments": [p.name for p in command.params if p not in flags],
            "required": [p.name for p in command.params if p.required],
            "flags": [flag for p in flags for flag in p.opts + p.secondary_opts],
        }
    return found


def outputs(folder):
    """The variables, with their dimensions, or the columns of all that the verbs give."""
    returns, rules = rsi.simulate_returns(entities=60), rsi.scenario_rulebook()
    panel = rsi.read_panel(returns, rules)
    result, checked = rsi.track(panel, rules, rho=0.0), rsi.check(returns, rules)
    fixed, entity = rsi.track(panel, rules, 0.0, False), result["entity"].values[0]
    made = {
        "simulate_returns": returns,
        "simulate": rsi.simulate(entities=60)[1],
        "read_panel": panel,
        "track": result,
        "static": rsi.static(panel.isel(period=[0]), rules, rho=0.0, estimate=False),
        "backtest": rsi.backtest(panel, rules, 1, rho=0.0, estimate=False),
        "trend by": rsi.trend(result, by="segment"),
        "silence_sensitivity": rsi.silence_sensitivity(fixed, [0.0]),
        "compare": rsi.compare(result, fixed),
        "compare_countries": rsi.compare_countries({"a": result, "b": fixed}),
        "audit": rsi.audit(result, 3),
        "audit by": rsi.audit(result, 3, by="segment"),
        "explain": rsi.explain(result, entity),
    }
    for verb in ("smooth", "forecast", "score", "trend", "movers", "alerts", "diagnose"):
        made[verb] = getattr(rsi, verb)(result)
    for table in ("files", "columns", "counts", "duplicates", "suspects", "left_out"):
        made[f"check.{table}"] = getattr(checked, table)
    made |= _changed(panel, rules, fixed)
    made |= _silent(result)
    made |= _with_outcomes(result)
    made |= _countries()
    made |= _written(folder, returns, rules, result, entity)
    found = {name: _shape(data) for name, data in made.items()}
    found["check"] = [field.name for field in dataclasses.fields(checked)]
    rule = next(rule for rule in rules.rules.values() if rule.changes)
    for keys in (rules, rule, rule.changes[0]):
        found[f"{type(keys).__name__} keys"] = dict.fromkeys(type(keys).model_fields, "")
    return found


def _changed(panel, rules, result):
    """The verbs that give a result from another."""
    earlier = rsi.rewind(result, "2024")
    return {
        "rewind": earlier,
        "update": rsi.update(earlier, panel.sel(period=["2025"])),
        "amend": rsi.amend(result, _stricter(rules)),
    }


def _stricter(rules):
    book = rules.to_dict()
    book["rules"]["vat"]["standard"] = 0.9
    return book


def _silent(result):
    """The verbs that count those who have not filed."""
    return {
        "nowcast": rsi.nowcast(result),
        "totals": rsi.totals(result),
        "totals by": rsi.totals(result, by="segment", steps=1),
        "score nowcast": rsi.score(result, nowcast=True),
    }


def _outcomes(result):
    """Synthetic audits, which found something at every third entity."""
    table = pd.DataFrame({"entity": result["entity"].values, "period": "2024"})
    return table.assign(outcome=(table.index % 3 == 0).astype(int))


def _with_outcomes(result):
    outcomes = _outcomes(result)
    return {
        "audit outcomes": rsi.audit(result, 3, outcomes=outcomes),
        "evaluate": rsi.evaluate(result, capacity=5),
        "evaluate outcomes": rsi.evaluate(result, outcomes, 5),
    }


def _countries():
    panels = {name: rsi.simulate(entities=30, seed=n)[0] for n, name in enumerate("ab")}
    return {"track_countries": rsi.track_countries(panels, rho=0.0, estimate=False)["a"]}


def _written(folder, returns, rules, result, entity):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        rsi.write_table(returns, "returns.csv")
        rsi.write_rulebook(rules, "rules.toml")
        rsi.write_table(returns[returns["period"].astype(str) == "2025"], "last.csv")
        rsi.write_table(_outcomes(result), "outcomes.csv")
        rsi.write_rulebook(_stricter(rules), "stricter.toml")
        rsi.save(result, "state.nc")
        quick = "returns.csv --rules rules.toml --no-estimate --rho 0"
        lines = [f"track {quick}", f"backtest {quick}", f"explain state.nc {entity}"]
        lines += [f"{verb} state.nc" for verb in ("trend", "forecast", "diagnose", "score")]
        lines += [f"audit state.nc -n 3 --rank {rank}" for rank in ("risk", "amount")]
        lines += ["forecast state.nc --entities"]
        lines += [f"{verb} state.nc" for verb in ("totals", "nowcast", "evaluate")]
        lines += [f"{verb} state.nc --by segment" for verb in ("totals", "trend")]
        lines += [f"{verb} state.nc -n 3 --outcomes outcomes.csv" for verb in ("audit", "evaluate")]
        lines += ["audit state.nc -n 3", "diagnose state.nc --silence"]
        lines += ["check returns.csv --rules rules.toml", "amend state.nc --rules stricter.toml"]
        lines += ["rewind state.nc --to 2024 --no-refit --out earlier.nc"]
        lines += ["update earlier.nc last.csv --out later.nc"]
        for number, line in enumerate(lines):
            with contextlib.suppress(SystemExit):
                main([*line.split(), "--out", f"{number}.csv"])
        return {f"rsi-seq {line}": pd.read_csv(f"{n}.csv") for n, line in enumerate(lines)}


def _shape(data):
    if not isinstance(data, xr.Dataset):
        return list(data.columns)
    variables = {str(name): " ".join(values.dims) for name, values in data.variables.items()}
    return variables | {f"attrs[{name}]": "" for name in data.attrs}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        record = {"signatures": signatures(), "commands": commands()}
        print(json.dumps(record | {"outputs": outputs(Path(scratch))}, indent=1))
