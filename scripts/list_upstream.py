"""Prints what the probe's package `upstream` declares, as JSON. It needs no Celery."""

from __future__ import annotations

import importlib
import json
import sys
from pathlib import Path
from types import ModuleType

PACKAGE = "celery_operator_probe"

# In place of the entry point, which imports Celery.
package = sys.modules[PACKAGE] = ModuleType(PACKAGE)
package.__path__ = [str(Path(__file__).parent.parent / "src" / "probe" / PACKAGE)]
for module in ("worker", "pools", "brokers"):
    importlib.import_module(f"{PACKAGE}.upstream.{module}")

declared = [
    {
        "view": view.__name__,
        "owner": view.path.replace(":", "."),
        "feature": view.feature,
        "name": name.attribute,
        "isOptional": name.is_optional,
        "purpose": getattr(name, "purpose", None),
    }
    for view in sys.modules[f"{PACKAGE}.upstream.names"].View.__subclasses__()
    for name in view.names()
]
json.dump(declared, sys.stdout)
