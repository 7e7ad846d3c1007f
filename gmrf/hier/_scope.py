"""The caller's variables that a formula reads."""

import importlib
from collections.abc import Mapping
from types import ModuleType
from typing import Any


class Scope(dict[str, Any]):
    """It can be pickled though it holds modules, which are imported again by name."""

    def narrow(self, used: Mapping[str, Any]) -> None:
        """Hold only these, for every expression that shares this scope."""
        self.clear()
        self.update(used)

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: v.__name__ for k, v in self.items() if isinstance(v, ModuleType)}
        others = ((name, value) for name, value in self.items() if name not in modules)
        return _with_modules, (modules,), None, None, others


def _with_modules(modules: Mapping[str, str]) -> Scope:
    return Scope({name: importlib.import_module(path) for name, path in modules.items()})
