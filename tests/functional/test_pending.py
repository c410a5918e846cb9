"""Which build requests join a batch, and where they keep room."""

import datetime

import pytest
import sqlalchemy as sa
from nova import context as nova_context
from nova.db.api import api as api_db
from nova.db.api import models

from tests.functional import log_lines
from tools.nova_in_process import bare, settings, with_plugin

GB = 1024


def test_old_and_malformed_build_requests_are_left_out(start):
    cloud = start()
    builds, specs = models.BuildRequest, models.RequestSpec
    damage = [
        (builds, {"created_at": datetime.datetime(2020, 1, 1)}),
        (builds, {"instance": None}),
        (builds, {"instance": "{not json"}),
        (builds, {"instance_uuid": None}),
        (specs, {"spec": "{not json"}),
        (specs, {"spec": '{"nova_object.data": {}}'}),
        (specs, {"instance_uuid": sa.literal("gone-") + specs.instance_uuid}),
    ]
    rows = bare.request(1, GB, count=50)
    bare.record(rows)
    with api_db.context_manager.writer.using(nova_context.get_admin_context()) as session:
        for number, row in enumerate(rows):
            table, values = damage[number % len(damage)]
            session.execute(
                sa.update(table).where(table.instance_uuid == row.instance_uuid).values(values)
            )
    assert cloud.boot(cloud.flavor(1, GB)) != [None]
    assert log_lines.plans(cloud)[0]["batch"] == "1"


def test_placement_is_asked_about_pending_servers_only_if_another_worker_may_have_claimed(start):
    cloud = start(hosts="")
    for name in "ab":
        bare.add_host(cloud, name, 8, 8 * GB)
    this, other = (bare.new_worker(cloud, with_plugin()) for _ in range(2))
    requests = [bare.request(1, GB) for _ in range(5)]
    for request in requests:
        bare.record(request)

    def batch_and_listings(request):
        before = cloud.log.count('"GET /placement/resource_providers"')
        bare.schedule(this, request)
        bare.settle(request)
        listings = cloud.log.count('"GET /placement/resource_providers"') - before
        return int(log_lines.plans(cloud)[-1]["batch"]), listings

    batch_and_listings(requests[0])
    assert batch_and_listings(requests[1]) == (4, 0)
    bare.schedule(other, requests[4])
    assert batch_and_listings(requests[2]) == (2, 1)


@pytest.mark.parametrize(
    ("specs", "fields"),
    [
        (None, {"availability_zone": "special"}),
        ({"aggregate_instance_extra_specs:ssd": "true"}, {}),
        ({"trait:CUSTOM_SPECIAL": "required"}, {}),
        ({"trait:CUSTOM_PLAIN": "forbidden"}, {}),
    ],
)
def test_a_pending_server_keeps_room_only_on_hosts_that_it_can_use(start, specs, fields):
    """Both hosts are half full, and the pending server can use only the special one."""
    filters = (*settings.NOVA_FILTERS, "AggregateInstanceExtraSpecsFilter", "VectorPackingFilter")
    cloud = start(hosts="", conf=with_plugin(filters))
    plain, special = (bare.add_host(cloud, name, 8, 8 * GB) for name in ("plain", "special"))
    cloud.placement.add_traits(plain, "CUSTOM_PLAIN")
    cloud.placement.add_traits(special, "CUSTOM_SPECIAL")
    cloud.add_aggregate("special", ["special"], availability_zone="special", ssd="true")
    worker = bare.new_worker(cloud, with_plugin(filters))
    with cloud.holding():
        cloud.create(cloud.flavor(4, GB, specs=specs), **fields)

    def choice(vcpus, room_on_plain, room_on_special):
        taken = [
            cloud.placement.allocate(plain, VCPU=8 - room_on_plain),
            cloud.placement.allocate(special, VCPU=8 - room_on_special),
        ]
        request = bare.request(vcpus, GB)
        [host] = bare.schedule(worker, request)
        for consumer in (*taken, request[0].instance_uuid):
            cloud.placement.release(consumer)
        return host

    # Were it free to go anywhere, it would take the 4 and leave the 5 to this request.
    assert choice(4, room_on_plain=4, room_on_special=5) == "plain"
    assert choice(3, room_on_plain=5, room_on_special=4) == "plain"
    assert [plan["batch"] for plan in log_lines.plans(cloud)] == ["2", "2"]
    # It fits nowhere that it may go, so it takes nothing from this request.
    assert choice(4, room_on_plain=4, room_on_special=1) == "plain"
    assert log_lines.plans(cloud)[-1]["batch"] == "1"
