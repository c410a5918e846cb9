"""Say how to get a package that only some commands need."""

from __future__ import annotations

import importlib

from vbp_scheduler.errors import BadInput


def require(module: str, package: str, extra: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError:
        advice = f"pip install {package} (or install vbp-scheduler[{extra}])"
        raise BadInput(f"this command needs {package}: {advice}") from None
