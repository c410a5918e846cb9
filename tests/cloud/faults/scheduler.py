"""nova-scheduler, with faults beneath the plugin's own reads. Nova's reads are left alone."""

from nova.cmd import scheduler  # first: it chooses the threading backend

# isort: split
import os
import sys
import traceback

import requests
import sqlalchemy
from nova.scheduler import utils

from tests.cloud import faults

_send, _claim_resources = requests.Session.send, utils.claim_resources


def _is_the_plugins():
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    return any(name.startswith("vbp_scheduler.") for name in modules)


def send(session, request, **kwargs):
    if _is_the_plugins():
        if faults.is_on("Placement fails"):
            raise requests.ConnectionError("injected fault")
        faults.hang_while("Placement hangs")
    return _send(session, request, **kwargs)


def before_query(connection, cursor, statement, parameters, context, executemany):
    """A query that hangs here keeps its connection, as a slow one does."""
    if _is_the_plugins() and "FROM" in statement:
        if faults.is_on("the database fails"):
            return "SELECT * FROM injected_fault", {}
        faults.hang_while("the database hangs")
    return statement, parameters


def claim_resources(context, client, spec, instance, request, **kwargs):
    """Holding requests between their choice and their claim makes a race certain."""
    if faults.is_on(faults.HOLD):
        [provider] = request["allocations"]
        (faults.HELD / f"{instance} {os.getpid()} {provider}").touch()
        faults.hang_while(faults.HOLD)
    return _claim_resources(context, client, spec, instance, request, **kwargs)


if __name__ == "__main__":
    requests.Session.send, utils.claim_resources = send, claim_resources
    sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", before_query, retval=True)
    scheduler.main()
