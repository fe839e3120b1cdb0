"""What a release offered is still there. Names may be added, and never lost or reordered."""

import json
from pathlib import Path

import pytest

from tests import interface

RELEASES = sorted((Path(__file__).parent / "releases").glob("*.json"))
# Defaults that changed on purpose, with what each became.
CORRECTED = {
    ("rank", "'risk'"): "'shortfall'",  # a list by risk found no more offenders than a lottery
    ("language", "'en'"): "None",  # still English, unless RSI_SEQ_LANGUAGE says otherwise
}


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    return interface.outputs(tmp_path_factory.mktemp("outputs"))


def test_every_release_is_on_record():
    assert {"4258edc", "f1fd7ca"} <= {path.stem for path in RELEASES}


def test_functions_take_the_calls_that_they_took(released):
    today = interface.signatures()
    for function, old in released["signatures"].items():
        new = today[function]
        positional = [name for name, terms in old.items() if terms.startswith("POSITIONAL")]
        assert list(new)[: len(positional)] == positional, function
        for name, terms in old.items():
            kind, default = terms.split(" ", 1)
            allowed = {default, CORRECTED.get((name, default), default)}
            assert new.get(name) in {f"{kind} {value}" for value in allowed}, (function, name)
        added = [new[name] for name in new.keys() - old.keys() if not new[name].startswith("VAR")]
        assert not any(terms.endswith(" required") for terms in added), function


def test_commands_take_the_lines_that_they_took(released):
    today = interface.commands()
    for command, old in released["commands"].items():
        new = today[command]
        assert new["arguments"][: len(old["arguments"])] == old["arguments"], command
        assert set(new["required"]) <= set(old["required"]), command
        assert set(old["flags"]) <= set(new["flags"]), command


def test_results_keep_their_variables_and_tables_their_columns(released, outputs):
    for verb, old in released["outputs"].items():
        if isinstance(old, list):
            assert outputs[verb][: len(old)] == old, verb
        else:
            assert {name: outputs[verb].get(name) for name in old} == old, verb
