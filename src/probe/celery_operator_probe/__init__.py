"""Loaded by every `celery` command, through the entry point beside this package.

It is compiled anew on each start, so the rest is imported only once a worker is being built.
"""

from __future__ import annotations

import contextlib
import gc
import json
import os
import sys
from typing import Any

import click
from celery import signals

# Not from contract.py, which every other command would then have to compile too.
CONFIG_VARIABLE = "CELERY_OPERATOR_CONFIG"
RUN_DIRECTORY = os.environ.get("CELERY_OPERATOR_RUN_DIRECTORY") or "/var/run/celery-operator"

# Celery expects a command of an entry point. This one is never shown or run.
command = click.Command("celery-operator-probe", hidden=True)


def _before_task_imports(sender: Any, **_: Any) -> None:
    if "celery.apps.worker" not in sys.modules:
        return
    signals.import_modules.disconnect(_before_task_imports)
    try:
        from .worker.probe import Probe

        Probe(sender, os.environ[CONFIG_VARIABLE]).install()
    except Exception as error:
        print(f"celery-operator: the worker runs without its probe: {error!r}", file=sys.stderr)


def _collect_seldom_while_loading() -> None:
    """Imports make little garbage, and looking for it takes a sixth of their time."""
    usual = gc.get_threshold()
    seldom = (max(usual[0], 50_000), *usual[1:])

    def restore(**_: Any) -> None:
        if gc.get_threshold() == seldom:
            gc.set_threshold(*usual)

    if usual[0] and json.loads(os.environ[CONFIG_VARIABLE]).get("shareMemory", True):
        gc.set_threshold(*seldom)
        signals.worker_init.connect(restore, weak=False)


if CONFIG_VARIABLE in os.environ:
    signals.import_modules.connect(_before_task_imports)
    if "worker" in sys.argv:
        from .support import at_exit  # noqa: F401

        with contextlib.suppress(ValueError, AttributeError):
            _collect_seldom_while_loading()
        # Tells the sidecar to be patient with an app that is slow to import.
        with contextlib.suppress(OSError):
            open(os.path.join(RUN_DIRECTORY, "loading"), "w").close()
            # The pid that an earlier container left may be another process's by now.
            os.unlink(os.path.join(RUN_DIRECTORY, "worker.pid"))
