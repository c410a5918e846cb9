"""Plans made from a snapshot of real Nova are plans that it accepts."""

import copy
import datetime
from unittest import mock

import webob
from nova import context, exception, objects
from nova.tests import fixtures as nova_fixtures

from tests.functional.migrations.commands import routes, wait_for
from tools.nova_in_process import settings
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.formats import tables
from vbp_scheduler.openstack.restrictions import cells

AGGREGATE_FILTERS = (
    "AggregateMultiTenancyIsolation",
    "AggregateInstanceExtraSpecsFilter",
    "AggregateImagePropertiesIsolation",
    "AggregateTypeAffinityFilter",
)
EVERY_RULE = f"""
[scheduler]
limit_tenants_to_placement_aggregate = true
enable_isolated_aggregate_filtering = true
[filter_scheduler]
enabled_filters = {",".join((*settings.NOVA_FILTERS, *AGGREGATE_FILTERS))}
"""


def add_image(cloud, **properties):
    image = copy.deepcopy(cloud.services.glance.images[cloud.IMAGE])
    image.update(
        id=f"{cloud.IMAGE[:-1]}{len(cloud.services.glance.images) % 6}", properties=properties
    )
    return cloud.services.glance.create(None, image)["id"]


def allowed_hosts(operator):
    inventory = tables.read(operator.folder / "hosts.csv", operator.folder / "vms.csv")
    rows, row_of = Cloud(inventory).allowed
    return {
        vm: {host for host, suits in zip(inventory.hosts.names, row) if suits}
        for vm, row in zip(inventory.vms.names, rows[row_of])
    }


def accepted_hosts(cloud, uuid):
    """Ask Nova's scheduler about each host, as the conductor does, but claim nothing."""
    admin, accepted = context.get_admin_context(), set()
    for host in cloud.uuid:
        spec = objects.RequestSpec.get_by_instance_uuid(admin, uuid)
        spec.requested_destination = objects.Destination(host=host, node=host)
        spec.requested_resources = []
        with mock.patch("nova.scheduler.utils.claim_resources", return_value=True):
            try:
                cloud.scheduler.manager.select_destinations(
                    admin, spec_obj=spec, instance_uuids=[uuid]
                )
            except Exception as error:
                assert isinstance(error.exc_info[1], exception.NoValidHost)
                continue
        accepted.add(host)
    return accepted


def test_the_tables_allow_just_the_hosts_that_novas_scheduler_accepts(operate):
    operator = operate("abcdef", conf=EVERY_RULE)
    cloud = operator.cloud
    cloud.add_aggregate("theirs", "a", filter_tenant_id="tied")
    cloud.add_aggregate("fast disks", "bc", disks="ssd, nvme", os_distro="debian")
    cloud.add_aggregate("licensed", "d", **{"trait:CUSTOM_LICENCE": "required"})
    cloud.add_aggregate("one flavor", "e", instance_type=cloud.flavor(2, 512))
    for host in "bd":
        cloud.placement.add_traits(cloud.uuid[host], "CUSTOM_LICENCE")
    cloud.placement.set_inventory(cloud.uuid["c"], {"VCPU": {"total": 8, "step_size": 2}})
    cloud.placement.set_inventory(cloud.uuid["b"], {"VCPU": {"total": 8, "max_unit": 1}})
    operator.boot("plain", "f")
    operator.boot("tied", "a", project="tied")
    operator.boot("named flavor", "e", 2)
    operator.boot("ssd", "b", specs={"aggregate_instance_extra_specs:disks": "<or> ssd <or> x"})
    operator.boot("licence", "d", specs={"trait:CUSTOM_LICENCE": "required"})
    operator.boot("no licence", "f", 2, specs={"trait:CUSTOM_LICENCE": "forbidden"})
    operator.boot(
        "by image", "d", imageRef=add_image(cloud, **{"trait:CUSTOM_LICENCE": "required"})
    )
    operator.boot("fedora", "f", imageRef=add_image(cloud, os_distro="fedora"))
    operator.snapshot()
    accepted = {name: accepted_hosts(cloud, uuid) for name, uuid in operator.ids.items()}
    assert allowed_hosts(operator) == accepted
    assert len(set(map(frozenset, accepted.values()))) == 7


def test_a_vm_is_not_planned_on_a_host_with_fewer_cores_and_a_second_plan_is_empty(operate):
    operator = operate("ab")
    for host, stock in [
        ("a", {"total": 16}),
        ("b", {"total": 8, "max_unit": 8, "allocation_ratio": 4}),
    ]:
        operator.cloud.placement.set_inventory(operator.cloud.uuid[host], {"VCPU": stock})
    operator.boot("wide", "a", 12), operator.boot("x", "b"), operator.boot("y", "b")
    assert routes(operator.plan()) == [("x", "a"), ("y", "a")]
    assert (operator.apply().status, operator.plan()["moves"]) == (0, [])


def test_cells_that_share_a_zone_are_told_apart(operate):
    operator = operate("ab", "cd")
    for host in "abcd":
        operator.boot(host, host)
    assert (operator.plan()["hosts_used"], operator.apply().status) == (2, 0)


def test_a_border_that_no_list_shows_is_not_tried_twice(operate, monkeypatch):
    monkeypatch.setattr(cells, "read", lambda api, nodes: [None] * len(nodes))
    operator = operate("ab", "c")
    operator.boot("x", "a"), operator.boot("y", "a"), operator.boot("near", "b", 2)
    operator.boot("far", "c")
    for name in ("near", "far"):
        operator.cloud.api.post_server_action(operator.ids[name], {"lock": None})
    operator.write_plan("x a c", "y a c", emptied="a")
    ran = operator.apply("--keep-going")
    assert (ran.status, operator.attempts()) == (1, 0)
    assert "c is in another cell" in ran.err
    assert routes(operator.plan()) == [("x", "b"), ("y", "b")]
    assert allowed_hosts(operator)["far"] == {"b", "c"}


def test_a_hosts_own_refusal_is_learnt_and_forgotten_when_the_move_succeeds(operate):
    operator = operate("ab")
    operator.boot("x", "a")
    driver = operator.cloud.drivers["b"]

    def refuse(*args):
        raise exception.MigrationPreCheckError(reason="the CPU is too old")

    driver.check_can_live_migrate_destination = refuse
    operator.write_plan("x a b", emptied="a")
    assert "the CPU is too old" in operator.apply().err
    assert "openstack aggregate delete vbp-refusals" in operator.snapshot().err
    assert allowed_hosts(operator) == {"x": {"a"}}
    del driver.check_can_live_migrate_destination
    assert (operator.apply().status, operator.snapshot().err) == (0, "")


def test_a_vtpm_that_the_image_asks_for_makes_a_server_stay(operate):
    operator = operate("a")
    cloud = operator.cloud
    secrets = "COMPUTE_SECURITY_TPM_SECRET_SECURITY_USER"
    cloud.placement.add_traits(
        cloud.uuid["a"], "COMPUTE_SECURITY_TPM_2_0", "COMPUTE_SECURITY_TPM_TIS", secrets
    )
    operator.boot("tpm", "a", imageRef=add_image(cloud, hw_tpm_version="2.0"))
    assert "since it has a virtual TPM: tpm" in operator.snapshot().err
    assert operator.rows("vms")["tpm"]["movable"] == "false"


def test_a_leaked_allocation_takes_room_but_keeps_no_host_on(operate):
    operator = operate("ab")
    operator.boot("x", "a", 4)
    leak = operator.cloud.placement.allocate(operator.cloud.uuid["b"], VCPU=5)
    assert leak in operator.snapshot().err
    assert (operator.rows("hosts")["b"]["vcpus"], list(operator.rows("vms"))) == ("3", ["x"])
    plan = operator.plan()
    assert (plan["hosts_used"], plan["moves"]) == (1, [])


def test_what_a_list_leaves_out_is_found_through_the_others(operate):
    operator = operate("ab")
    operator.boot("x", "a"), operator.boot("y", "b")
    operator.snapshot()
    whole, front = (operator.rows("hosts"), operator.rows("vms")), operator.cloud.front

    def cut_short(request):
        if request.path.endswith("/detail"):
            [(key, items)] = request.get_response(front.nova).json.items()
            return webob.Response(json={key: items[:1]})

    front.intercept = cut_short
    operator.snapshot()
    assert (operator.rows("hosts"), operator.rows("vms")) == whole


def test_with_a_cell_down_there_is_no_snapshot(operate):
    operator = operate("a", "b")
    operator.boot("x", "b")
    with nova_fixtures.DownCellFixture([operator.cloud.services.cell_mappings["cell2"]]):
        ran = operator.vbp("snapshot", "--os-cloud", "nova", operator.folder)
    assert (ran.status, (operator.folder / "vms.csv").exists()) == (2, False)
    assert "the cell of b does not answer" in ran.err


def backdate(server, minutes):
    admin = context.get_admin_context()
    cell = objects.InstanceMapping.get_by_instance_uuid(admin, server).cell_mapping
    with context.target_cell(admin, cell) as in_cell:
        instance = objects.Instance.get_by_uuid(in_cell, server)
        instance.created_at -= datetime.timedelta(minutes=minutes)
        instance.save()


def test_the_history_has_deleted_servers_in_order_across_pages(operate):
    operator = operate("a")
    cloud = operator.cloud
    for number in range(1, 4):
        # Nova keeps no order within a second.
        backdate(operator.boot(f"vm-{number}", "a", number), minutes=4 - number)
    operator.delete("vm-1"), operator.delete("vm-3")
    cloud.boot(cloud.flavor(1, 256), 2, name="pair")
    assert cloud.boot(cloud.flavor(99, 512), name="refused") == [None]
    cloud.services.flags(max_limit=2, group="api")
    operator.snapshot("--history", "1")
    rows = list(operator.rows("workload").values())
    assert float(rows[1]["start_s"]) - float(rows[0]["start_s"]) >= 60
    found = [(r["name"], r["vcpus"], bool(r["lifetime_s"]), bool(r["burst"])) for r in rows]
    assert [*found[:3], *sorted(found[3:])] == [
        ("vm-1", "1", True, False),
        ("vm-2", "2", False, False),
        ("vm-3", "3", True, False),
        ("pair-1", "1", False, True),
        ("pair-2", "1", False, True),
    ]
    files = ["--hosts", operator.folder / "hosts.csv", "--vms", operator.folder / "workload.csv"]
    assert operator.vbp("simulate", *files)[::2] == (0, "")


def test_with_the_removable_hosts_off_every_evacuation_succeeds(operate):
    operator = operate("abcd")
    cloud = operator.cloud
    cloud.placement.add_traits(cloud.uuid["a"], "CUSTOM_FAST")
    cloud.placement.add_traits(cloud.uuid["c"], "CUSTOM_FAST")
    server = operator.boot("x", "a", specs={"trait:CUSTOM_FAST": "required"})
    plan = operator.plan()
    assert (plan["standby_hosts"], plan["removable_hosts"]) == (["c"], ["b", "d"])
    for host in ("a", *plan["removable_hosts"]):
        cloud.force_down(host)
    cloud.api.post_server_action(server, {"evacuate": {}})
    wait_for(lambda: operator.places() == {"x": "c"})
    cloud.wait(server)
    # Until host a is back, Nova leaves the server's allocation there too.
    operator.snapshot()
    assert list(operator.rows("vms")) == ["x"]
