"""Send a result where the command line says, in the form that it asks for."""

from __future__ import annotations

import argparse
import datetime
import io
import logging
import os
import sys
from collections.abc import Iterable
from importlib import metadata

from vbp_scheduler.errors import BadInput
from vbp_scheduler.formats import atomic
from vbp_scheduler.results.description import Description
from vbp_scheduler.results.render import as_data, as_text
from vbp_scheduler.results.render.html import page

LOG = logging.getLogger(__name__)

_INPUT_OPTIONS = ("file", "hosts", "vms", "flavors", "load")


def emit(args: argparse.Namespace, result: Description) -> int:
    """Log the warnings, write the report, and print the result. Return the exit status."""
    for warning in result.warnings():
        LOG.warning("%s", warning)
    if args.report:
        atomic.write(args.report, page.render(result, _origin(args)))
    if args.format == "json":
        pieces = as_data.render_json(result, args.messages.warnings)
    elif args.format == "csv":
        pieces = as_data.render_csv(result)
    else:
        pieces = as_text.render(result)
    if args.output:
        atomic.write(args.output, pieces)
    else:
        # CSV is read back as UTF-8, whatever the terminal speaks.
        show(pieces, encoding="utf-8" if args.format == "csv" else None)
    return 0 if result.succeeded else 1


def _origin(args: argparse.Namespace) -> page.Origin:
    paths = (getattr(args, option, None) for option in _INPUT_OPTIONS)
    inputs = [os.path.basename(path) for path in paths if path]
    if not getattr(args, "hosts", None) and not getattr(args, "file", None):
        inputs.insert(0, "the running cloud")
    return page.Origin(
        date=datetime.date.today(),
        version=metadata.version("vbp-scheduler"),
        inputs=inputs,
        warnings=args.messages.warnings,
    )


def show(pieces: Iterable[str], encoding: str | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        sys.stdout.writelines(pieces)
        sys.stdout.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BadInput(f"cannot be written: {error.strerror}", "standard output") from None
