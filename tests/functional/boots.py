"""Boots on a ``fleet``, by way of ``tools.nova_in_process.direct``."""

import pytest

from tests.functional import races
from tools.nova_in_process import bare, direct

with_both = pytest.mark.parametrize("scheduler", ["plugin", "stock"])


def alike(count, **hardware):
    return {f"h{number}": hardware for number in range(count)}


def boot(cloud, *size, **more):
    return direct.boot(cloud, cloud.workers[0], direct.create(*size, **more))


def boot_on(cloud, host, *size, **more):
    [server] = direct.create(*size, **more)
    server.spec.requested_destination = bare.destination(host)
    assert direct.boot(cloud, cloud.workers[0], [server]) == [host]
    return server


def boot_at_once(cloud, requests):
    """All choose before any claims in Placement, and all claim there before any compute does."""
    races.schedule_at_once(cloud.workers, requests)
    servers = [server for request in requests for server in request]
    for server in servers:
        direct.build(cloud, server)
    return servers
