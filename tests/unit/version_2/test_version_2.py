"""The files in this folder were written by release f9f8018. They must always open, whole.

The tables and the plan come from real Nova, where host d was parked. vbp.conf is that release's
generated sample without its help, and with each option's default written out.
"""

import json
import math
import pathlib

import pytest

from vbp_scheduler import model
from vbp_scheduler.cli import main
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.formats import reading, tables
from vbp_scheduler.openstack.apply import plan_file
from vbp_scheduler.optimization import options

HOSTS, VMS, WORKLOAD, PLAN, CONF = (
    str(pathlib.Path(__file__).with_name(name))
    for name in ("hosts.csv", "vms.csv", "workload.csv", "plan.json", "vbp.conf")
)
FAST, CAFE = "aggregate:fast%20disks", "=café, 1"
DB_ID, CAFE_ID = "a2e76060-f668-41f0-b26f-f5812e434798", "d3ba92d2-dda5-443e-9d98-e929ba1941bc"


def test_the_tables_are_read_whole(caplog):
    inventory = tables.read(HOSTS, VMS)
    hosts, vms = inventory.hosts, inventory.vms
    assert not caplog.records
    assert (hosts.names, hosts.zones) == (list("abcd"), ["nova"] * 4)
    assert hosts.capacity.tolist() == [[8, 8192, 1000]] * 4
    assert hosts.enabled.tolist() == [True, True, True, False]
    assert hosts.traits == [FAST, FAST, "max_unit:VCPU=4", ""]
    assert (vms.names, vms.host.tolist()) == (["db", CAFE, "locked"], [0, 1, 2])
    assert vms.demand.tolist() == [[6, 512, 1], [4, 512, 1], [2, 512, 1]]
    assert (vms.movable.tolist(), vms.required_traits) == ([True, True, False], [FAST, "", ""])
    assert inventory.groups == [ServerGroup("anti-affinity", model.Policy.ANTI_AFFINITY, 2)]
    assert (vms.group.tolist(), vms.server_ids[:2]) == ([-1, 0, -1], [DB_ID, CAFE_ID])
    assert vms.created_s.tolist() == [1798140548, 1798140551, 1798140560]


def test_the_workload_is_read_whole_and_replayed(caplog):
    vms = tables.read(HOSTS, WORKLOAD, reading.Options(use=reading.Use.REPLAY)).vms
    assert not caplog.records
    assert (vms.names, vms.required_traits[0]) == (["db", CAFE, "gone", "locked"], FAST)
    assert vms.start_s.tolist() == [86381, 86384, 86386, 86393]
    assert vms.lifetime_s.tolist() == pytest.approx([math.inf, math.inf, 5.607758, math.inf])
    assert main.main(["simulate", "--hosts", HOSTS, "--vms", WORKLOAD, "--policy=vbp"]) == 0


def test_the_plan_is_read_whole():
    plan = plan_file.read(PLAN)
    moves = [(m.vm, m.source, m.destination, m.server_id, list(m.after)) for m in plan.moves]
    assert moves == [(CAFE, "b", "c", CAFE_ID, []), ("db", "a", "b", DB_ID, [0])]
    assert (list(plan.emptied_hosts), plan.ordered) == (["a"], True)


def test_a_new_plan_says_all_that_the_old_one_did(capsys):
    words = ["consolidate", "--hosts", HOSTS, "--vms", VMS, "--drain=a", "--format=json"]
    assert main.main(words) == 0
    new, old = json.loads(capsys.readouterr().out), json.loads(pathlib.Path(PLAN).read_bytes())
    del old["warnings"]
    assert {key: new[key] for key in old} == old


def test_every_option_of_the_configuration_is_read(caplog):
    settings = options.load([CONF])
    assert not caplog.records
    lines = pathlib.Path(CONF).read_text().splitlines()[1:]
    assert len(lines) == 27
    for name, _, text in (map(str.strip, line.partition("=")) for line in lines):
        value = getattr(settings, name)
        if not text or text == "false":
            assert not value, name
        else:
            assert value == (text if isinstance(value, str) else float(text)), name
