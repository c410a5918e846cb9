"""Real Nova and Placement in one process, on SQLite and the fake virt driver.

Import this before anything from Nova: it chooses between native threads and eventlet.
"""

import importlib.metadata
import logging
import os
import sys
import warnings

NOVA_RELEASE = int(importlib.metadata.version("nova").split(".")[0])
if NOVA_RELEASE >= 34:
    os.environ.setdefault("OS_NOVA_DISABLE_EVENTLET_PATCHING", "true")

# Importing Nova's fixtures warns, logs to the terminal, and takes over the report of a crash.
_report_crash = sys.excepthook
logging.disable(logging.WARNING)
with warnings.catch_warnings(record=True):
    import nova.tests.functional  # noqa: F401

    # isort: split
    # Nova's fixtures forbid os.uname, which these call when they are first imported.
    import scipy.optimize
    import scipy.sparse  # noqa: F401

    from tools.nova_in_process import shortcuts
    from tools.nova_in_process.cloud import Cloud
    from tools.nova_in_process.settings import DEFAULTS, SCHEDULERS, STACKING, with_plugin
logging.disable(logging.NOTSET)
logging.getLogger().handlers[:] = [logging.NullHandler()]
sys.excepthook = _report_crash
shortcuts.take()

__all__ = ["DEFAULTS", "NOVA_RELEASE", "SCHEDULERS", "STACKING", "Cloud", "with_plugin"]
