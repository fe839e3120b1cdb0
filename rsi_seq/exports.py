"""Serve the package's public names on first use, from their one declaration in `__init__.py`."""

import ast
from collections.abc import Callable
from typing import Any


def lazy_exports(spec: Any) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """The `__all__`, `__getattr__` and `__dir__` of the package that has this module spec.

    Its public names are those that its source imports under `if TYPE_CHECKING`.
    """
    statements = ast.parse(spec.loader.get_source(spec.name)).body
    [declared] = [statement.body for statement in statements if isinstance(statement, ast.If)]
    homes = {
        alias.name: str(statement.module)
        for statement in declared
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        # As `from home import name` does, this also finds a name that is a module, such as `plot`.
        return getattr(__import__(homes[name], fromlist=[name]), name)

    def listed() -> list[str]:
        return [*sorted(homes), "__version__"]

    return sorted(homes), load, listed
