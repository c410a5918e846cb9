"""The files in this folder were written by the first release. They must always open, whole."""

import json
import pathlib

from vbp_scheduler import model
from vbp_scheduler.cli import main
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.formats import tables
from vbp_scheduler.openstack.apply import plan_file

HOSTS, VMS, PLAN = (
    str(pathlib.Path(__file__).with_name(name)) for name in ("hosts.csv", "vms.csv", "plan.json")
)
WEB_1, WEB_2 = (f"web (00000000-0000-0000-0000-00000000000{n})" for n in (6, 7))
LEAK = "allocation on d (00000000-0000-0000-0000-00000000000a)"


def test_the_tables_are_read_whole(caplog):
    inventory = tables.read(HOSTS, VMS)
    hosts, vms = inventory.hosts, inventory.vms
    assert not caplog.records
    assert [r.name for r in inventory.resources] == ["VCPU", "MEMORY_MB", "DISK_GB", "VGPU"]
    assert (hosts.names, hosts.zones) == (list("abcd"), ["nova", "nova", "nova", "west"])
    assert hosts.capacity.tolist() == [[8, 8192, 0, 0]] * 3 + [[8, 8192, 0, 2]]
    assert hosts.enabled.tolist() == [True, True, True, False]
    assert vms.names == ["big", WEB_1, "=café, 1", WEB_2, LEAK]
    assert vms.demand.tolist() == [[4, 1024, 0, 0], *[[1, 1024, 0, 0]] * 3, [0, 0, 0, 1]]
    assert (vms.host.tolist(), vms.zones) == ([0, 1, 2, 2, 3], ["nova"] * 4 + ["west"])
    assert vms.movable.tolist() == [False, True, True, True, False]
    assert inventory.groups == [ServerGroup("front", model.Policy.ANTI_AFFINITY, 2)]
    assert vms.group.tolist() == [-1, 0, -1, 0, -1]


def test_the_plan_is_read_whole():
    moves = [(move.vm, move.source, move.destination) for move in plan_file.read(PLAN).moves]
    assert sorted(moves) == [("=café, 1", "c", "a"), (WEB_1, "b", "a"), (WEB_2, "c", "a")]


def test_a_new_plan_has_every_key_of_the_old_one(capsys):
    assert main.main(["consolidate", "--hosts", HOSTS, "--vms", VMS, "--format", "json"]) == 0
    new, old = json.loads(capsys.readouterr().out), json.loads(pathlib.Path(PLAN).read_bytes())
    assert new.keys() >= old.keys()
    assert new["assignment"] == old["assignment"]
    assert new["moves"][0].keys() >= old["moves"][0].keys()
