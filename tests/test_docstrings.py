"""`help()` is enough to use anything public: its docstring is complete and its example runs."""

import doctest
import inspect
import re

import pytest

from tests.interface import functions

PUBLIC = {name: thing for name, thing in functions().items() if name != "plot"}


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:(?:    .*)?\n)+)", inspect.getdoc(thing) + "\n", re.M)
    return found[1] if found else ""


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_function_gives_its_arguments_and_what_it_returns_and_raises(name):
    function = PUBLIC[name]
    signature = inspect.signature(function)
    described = re.findall(r"^    \**(\w+):", section(function, "Args"), re.M)
    assert sorted(described) == sorted(signature.parameters.keys() - {"self"})
    if signature.return_annotation not in (None, "None"):
        assert section(function, "Returns") or section(function, "Yields")
    if "self" not in signature.parameters:
        assert section(function, "Raises")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = section(PUBLIC[name], "Example")
    assert name.rpartition(".")[2] in code
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    example = doctest.DocTestParser().get_doctest(code, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=flags).run(example)
    assert outcome.attempted
    assert not outcome.failed
