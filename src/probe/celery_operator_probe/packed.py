"""Imports the rest of the package from the one file that the operator has packed it into."""

from __future__ import annotations

import json
import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FOLDER = os.path.dirname(os.path.abspath(__file__))


class _Importer:
    def __init__(self, sources: dict[str, str]) -> None:
        self._sources = sources

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        path = self._path_of(name)
        if path is None:
            return None
        loader: Any = self
        origin = os.path.join(_FOLDER, path)
        return ModuleSpec(name, loader, origin=origin, is_package=path.endswith("/__init__.py"))

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None and module.__spec__.origin is not None
        module.__file__ = module.__spec__.origin
        code = compile(self.get_source(module.__name__), module.__file__, "exec", dont_inherit=True)
        exec(code, module.__dict__)

    def get_source(self, name: str) -> str:
        """Tracebacks get their lines from here."""
        return self._sources[self._path_of(name) or ""]

    def _path_of(self, name: str) -> str | None:
        package, _, rest = name.partition(".")
        stem = rest.replace(".", "/")
        paths = (f"{stem}.py", f"{stem}/__init__.py") if package == __package__ else ()
        return next((path for path in paths if path in self._sources), None)


def unpack() -> None:
    """In a checkout the modules are plain files, and there is nothing to do."""
    path = os.path.join(_FOLDER, "modules.json")
    if os.path.exists(path):
        with open(path, encoding="utf-8") as file:
            sys.meta_path.insert(0, _Importer(json.load(file)))
