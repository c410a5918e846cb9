"""The log of ``vbp optimize``: what it does on standard output, and faults on standard error."""

from __future__ import annotations

import contextlib
import logging
import sys
from collections.abc import Iterator

from vbp_scheduler.openstack.api import time_stamp
from vbp_scheduler.optimization.service import journal
from vbp_scheduler.results.render import as_text


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = as_text.printable(" ".join(record.getMessage().splitlines()))
        return f"{time_stamp(record.created)} vbp: {record.levelname.lower()}: {message}"


@contextlib.contextmanager
def with_times(instead_of: logging.Handler) -> Iterator[None]:
    actions = journal.LOG
    output, errors = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    output.addFilter(lambda record: record.levelno < logging.WARNING)
    errors.setLevel(logging.WARNING)
    ours, level = logging.getLogger("vbp_scheduler"), actions.level
    for logger, handler in ((actions, output), (ours, errors)):
        handler.setFormatter(_Formatter())
        logger.addHandler(handler)
    actions.setLevel(logging.INFO)
    ours.removeHandler(instead_of)
    try:
        yield
    finally:
        ours.addHandler(instead_of)
        actions.setLevel(level)
        actions.removeHandler(output)
        ours.removeHandler(errors)
