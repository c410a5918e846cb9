"""On real Nova: consolidate, switch the removable hosts off, fail a rack, and evacuate."""

import collections
import json

import pytest

from tests.functional.migrations.commands import HOST, wait_for
from tools.nova_in_process import settings, with_plugin

RACKS = {"r1": "abc", "r2": "def", "r3": "ghi"}
BY_RACK = ["--failure-domain", "rack"]


@pytest.mark.parametrize(
    ("flags", "scheduler", "hosts_on", "stranded"),
    [(BY_RACK, "stock", 6, 0), (BY_RACK, "plugin", 6, 0), ([], "stock", 5, 4)],
)
def test_only_a_plan_by_racks_leaves_room_for_the_servers_of_a_rack(
    operate, flags, scheduler, hosts_on, stranded
):
    conf = with_plugin() if scheduler == "plugin" else settings.DEFAULTS
    operator = operate("abcdefghi", conf=conf)
    for rack, hosts in RACKS.items():
        operator.cloud.add_aggregate(rack, list(hosts), rack=rack)
    for number, host in enumerate("aabbccdg"):
        operator.boot(f"vm-{number}", host, vcpus=4)

    operator.snapshot(*BY_RACK)
    tables = ["--hosts", operator.folder / "hosts.csv", "--vms", operator.folder / "vms.csv"]
    ran = operator.vbp("consolidate", *tables, "--format=json", "--time-limit=600", *flags)
    operator.plan_path.write_text(ran.out)
    plan = json.loads(ran.out)
    assert (ran.status, plan["hosts_at_risk"], operator.apply().status) == (0, [], 0)
    assert 9 - len(plan["removable_hosts"]) == hosts_on

    for host in {*plan["removable_hosts"], *RACKS["r1"]}:
        operator.cloud.force_down(host)
    lost = [name for name, host in operator.places().items() if host in RACKS["r1"]]
    assert len(lost) >= 4
    for name in lost:
        evacuate(operator, name)

    places = operator.places()
    assert sum(host in RACKS["r1"] for host in places.values()) == stranded
    assert max(collections.Counter(places.values()).values()) == 2
    assert not set(places.values()) & set(plan["removable_hosts"])


def evacuate(operator, name):
    """Let Nova's scheduler find a new host, and wait until it has or has given up."""
    source = operator.server(name)[HOST]
    operator.act(name, "evacuate", body={})

    def is_over():
        server = operator.server(name)
        return server[HOST] != source or server["status"] == "ERROR"

    wait_for(is_over)
