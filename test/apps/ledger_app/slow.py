"""The ledger app, as one that takes LEDGER_LOAD_SECONDS to load."""

import os
import time

from ledger_app import app

__all__ = ["app"]

time.sleep(float(os.environ["LEDGER_LOAD_SECONDS"]))
