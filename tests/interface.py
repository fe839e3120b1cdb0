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
    for table in ("files", "columns", "counts", "duplicates", "suspects"):
        made[f"check.{table}"] = getattr(checked, table)
    made |= _written(folder, returns, rules, result, entity)
    found = {name: _shape(data) for name, data in made.items()}
    found["check"] = [field.name for field in dataclasses.fields(checked)]
    rule = next(rule for rule in rules.rules.values() if rule.changes)
    for keys in (rules, rule, rule.changes[0]):
        found[f"{type(keys).__name__} keys"] = dict.fromkeys(type(keys).model_fields, "")
    return found


def _written(folder, returns, rules, result, entity):
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        rsi.write_table(returns, "returns.csv")
        rsi.write_rulebook(rules, "rules.toml")
        rsi.save(result, "state.nc")
        quick = "returns.csv --rules rules.toml --no-estimate --rho 0"
        lines = [f"track {quick}", f"backtest {quick}", f"explain state.nc {entity}"]
        lines += [f"{verb} state.nc" for verb in ("trend", "forecast", "diagnose", "score")]
        lines += [f"audit state.nc -n 3 --rank {rank}" for rank in ("risk", "amount")]
        lines += ["forecast state.nc --entities"]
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
