import json

import pytest
from nova import objects

from tools.nova_in_process import bare
from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.plugin.sources import request_spec, stored_specs

GROUP = "11111111-2222-3333-4444-555555555555"


def stored(specs=None, **fields):
    [spec] = bare.request(4, 2048, disk_gb=100, specs=specs)
    spec.flavor.swap, spec.flavor.ephemeral_gb = 512, 10
    for name, value in fields.items():
        setattr(spec, name, value)
    return stored_specs.parse(spec._get_update_primitives()["spec"]).wanted


@pytest.mark.parametrize(
    ("specs", "is_bfv", "demand"),
    [
        ({}, False, {"VCPU": 4, "DISK_GB": 100 + 10 + 1}),
        ({}, True, {"VCPU": 4, "DISK_GB": 10 + 1}),
        ({"hw:cpu_policy": "dedicated"}, True, {"PCPU": 4, "DISK_GB": 11}),
        ({"resources1:VGPU": "1", "resources:DISK_GB": "0"}, False, {"VCPU": 4, "VGPU": 1}),
    ],
)
def test_a_stored_spec_demands_what_placement_would_charge(specs, is_bfv, demand):
    assert stored(specs, is_bfv=is_bfv).demand == {"MEMORY_MB": 2048, **demand}


def test_a_stored_spec_keeps_its_group_zone_and_forced_host():
    rules = {"max_server_per_host": "3"}
    group = objects.InstanceGroup(uuid=GROUP, policy="anti-affinity", _rules=rules)
    wanted = stored(instance_group=group, availability_zone="east", force_hosts=["a"])
    assert wanted.group == ServerGroup(GROUP, model.Policy.ANTI_AFFINITY, 3)
    assert wanted.constraints == request_spec.HostConstraints(zone="east", hosts=frozenset("a"))


@pytest.mark.parametrize("text", ["", "null", "[]", "{", json.dumps({"nova_object.data": 1})])
def test_a_malformed_spec_is_none(text):
    assert stored_specs.parse(text) is None
