"""Which instances count as on their way to a host's devices, from the rows that Nova leaves."""

import datetime
import types

import pytest
from nova import objects

from tests.unit.plugin.fakes import summary
from vbp_scheduler.plugin.sources import (
    arrivals,
    database,
    hardware,
    provider_cache,
    providers,
    request_spec,
)
from vbp_scheduler.plugin.sources.arrivals import Stage
from vbp_scheduler.plugin.translation import queue

NOON = datetime.datetime(2030, 1, 1, 12)
DEVICE = objects.InstancePCIRequest(
    count=1, alias_name="gpu", spec=[{"vendor_id": "a", "product_id": "b"}]
)
WANTED = request_spec.InstanceRequirements(
    {"MEMORY_MB": 1000},
    request_spec.HostConstraints(),
    None,
    None,
    hardware.HardwareNeeds(None, [DEVICE]),
)


def arrival(uuid, stage=Stage.WAITING, minute=0, **more):
    since = NOON + datetime.timedelta(minutes=minute)
    return arrivals.Arrival(uuid, WANTED, stage, since, 0, **more)


@pytest.mark.parametrize(
    ("status", "task_state", "dest_node", "stage"),
    [
        ("accepted", "rebuilding", None, Stage.WAITING),
        ("pre-migrating", "resize_prep", "b", Stage.CLAIMING),
        ("pre-migrating", "rebuild_spawning", "b", Stage.RECORDED),
        ("running", "migrating", "b", Stage.RECORDED),
        ("accepted", None, None, None),
        ("error", None, "b", None),
    ],
)
def test_a_moves_stage_follows_its_migration(status, task_state, dest_node, stage):
    row = types.SimpleNamespace(status=status, task_state=task_state, dest_node=dest_node)
    vars(row).update(
        id=1, created_at=NOON, migration_type="x", dest_compute="b", host="a", node="a"
    )
    move = arrivals._move(arrival("x"), row)
    assert (move and move.stage) == stage


def test_ages_count_from_the_requests_own_arrival_and_a_sent_instance_never_expires():
    listed = [
        arrival("recorded before all", Stage.RECORDED, -40),
        arrival("queued on its compute", Stage.SENT, -30),
        arrival("left by a crash", minute=-3),
        arrival("earlier", minute=-1),
        arrival("own"),
        arrival("recorded later", Stage.RECORDED, 1),
    ]
    kept = arrivals.ArrivalReader(120, None)._current(listed, {"own"})
    assert [each.uuid for each in kept] == [listed[index].uuid for index in (1, 3, 4, 5)]


@pytest.mark.parametrize(("in_the_row", "free"), [(0, 2), (1000, 3)])
def test_an_instance_that_is_being_claimed_counts_until_the_row_has_its_ram(in_the_row, free):
    """The host has 4,000 MB, 500 of them reserved, at ratio 2. Another server is sent there."""
    stock = hardware.stock(None, [{"vendor_id": "a", "product_id": "b", "count": 4}])
    table = providers.ProviderTable(
        {"h": summary("h", MEMORY_MB=(7000, 2000))},
        {"h": provider_cache.HostInfo("h", "h", [], stock)},
        [],
    )
    node = database.ComputeNodeRow(
        "h", "h", "h", None, None, 1.0, 2.0, 4000, 500 + in_the_row, True
    )
    coming = [
        arrival("claiming", Stage.CLAIMING, node=("h", "h")),
        arrival("sent", Stage.SENT, providers=frozenset("h")),
    ]
    inputs = types.SimpleNamespace(providers=table, own=[])
    incoming = queue.IncomingInstances(inputs, arrivals.Arrivals(coming, {"h": node}))
    assert incoming.free().tolist() == [[free]]
