"""What each column of the two tables means."""

import math

import os_resource_classes
import pytest

from tests.unit.formats.reading import read
from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ALONE, NOWHERE, ServerGroup
from vbp_scheduler.formats import columns


def test_every_column_is_read(tmp_path):
    inventory = read(
        tmp_path,
        "name,vcpus,ram_gb,disk_gb,VGPU,zone,enabled\na,8,16,100,,east,\nb,4,8,50,2,west,false\n",
        "name,vcpus,ram_mb,disk_gb,VGPU,zone,host,movable,group,policy,max_server_per_host,"
        "start_s,lifetime_s,burst\n"
        "x,1,512,10,1,west,b,false,g,anti-affinity,2,5,60.5,k\n"
        "y,2,1024,,,,,,g,,,,,\n"
        "z,2,1024,,,,,,,,,7,,k\n",
    )
    hosts, vms = inventory.hosts, inventory.vms
    assert [r.name for r in inventory.resources] == ["VCPU", "MEMORY_MB", "DISK_GB", "VGPU"]
    assert hosts.capacity.tolist() == [[8, 16384, 100, 0], [4, 8192, 50, 2]]
    assert (hosts.zones, hosts.enabled.tolist()) == (["east", "west"], [True, False])
    assert vms.demand.tolist() == [[1, 512, 10, 1], [2, 1024, 0, 0], [2, 1024, 0, 0]]
    assert (vms.zones, vms.movable.tolist()) == (["west", "", ""], [False, True, True])
    assert vms.host.tolist() == [1, NOWHERE, NOWHERE]
    assert inventory.groups == [ServerGroup("g", model.Policy.ANTI_AFFINITY, 2)]
    assert vms.group.tolist() == [0, 0, model.NO_GROUP]
    assert vms.start_s.tolist() == [5, 0, 7]
    assert vms.lifetime_s.tolist() == [60.5, math.inf, math.inf]
    assert vms.burst.tolist() == [0, ALONE, 0]


def test_default_names_count_from_zero_after_count_is_expanded(tmp_path):
    vms = "name,count,vcpus\nweb,2,1\n,2,2\ngone,0,3\ndb,1,4\n"
    inventory = read(tmp_path, "count,vcpus\n2,8\n,4\n", vms)
    assert inventory.hosts.names == ["host-0", "host-1", "host-2"]
    assert inventory.vms.names == ["web-0", "web-1", "vm-2", "vm-3", "db"]
    assert inventory.vms.demand[:, 0].tolist() == [1, 1, 2, 2, 4]


def test_decimals_add_up_exactly(tmp_path):
    inventory = read(tmp_path, "vcpus,ram_gb\n0.3,0.3\n", "vcpus,ram_mb\n0.1,102.4\n0.2,204.8\n")
    assert inventory.vms.demand.sum(axis=0).tolist() == inventory.hosts.capacity[0].tolist()


def test_too_many_digits_are_rounded_to_the_safe_side(tmp_path, caplog):
    inventory = read(tmp_path, "vcpus\n0.99999999999999999\n", "vcpus\n0.99999999999999999999\n")
    assert inventory.vms.demand[0, 0] > inventory.hosts.capacity[0, 0]
    assert "rounded up" in caplog.text


def test_a_resource_that_one_table_lacks_is_zero_there(tmp_path, caplog):
    inventory = read(tmp_path, "vcpus,disk_gb\n8,100\n", "vcpus,VGPU\n1,1\n")
    assert (inventory.hosts.capacity.tolist(), inventory.vms.demand.tolist()) == (
        [[8, 100, 0]],
        [[1, 0, 1]],
    )
    [warning] = caplog.messages
    assert "hosts.csv has no VGPU column" in warning


def test_a_pinned_vm_may_leave_vcpus_empty(tmp_path):
    inventory = read(tmp_path, "vcpus,PCPU\n8,8\n", "vcpus,PCPU\n,4\n")
    assert inventory.vms.demand.tolist() == [[0, 4]]


def test_all_of_placements_standard_classes_are_known():
    assert set(os_resource_classes.STANDARDS) <= columns.STANDARD_CLASSES


def test_the_exact_spelling_of_a_host_wins(tmp_path):
    inventory = read(tmp_path, "name,vcpus\nA,8\na,8\n", "vcpus,host\n1,a\n1,A\n")
    assert inventory.vms.host.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("hosts", "vms", "warning"),
    [
        ("vcpus,maker,Custom note\n8,m,n\n", "vcpus\n1\n", "columns 'maker', 'Custom note'"),
        ("vcpus,zone\n8,az\n8,AZ\n", "vcpus\n1\n", "'az' and 'AZ' count as different zones"),
        ("vcpus\n8\n", "vcpus,host,start_s\n9,host-0,5\n", "over capacity in VCPU: host 'host-0'"),
        ("vcpus\n8\n", "vcpus,host\n9,host-0\n", "over capacity in VCPU: host 'host-0'"),
        ("vcpus,ram_gb\n8,8\n", "vcpus\n1\n", "vms.csv has no ram_mb column"),
    ],
)
def test_likely_slips_get_a_warning(tmp_path, caplog, hosts, vms, warning):
    read(tmp_path, hosts, vms)
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("table", "megabytes"),
    [
        ("ram_mb\n32.768\n", 32768),
        ('ram_mb\n"16,384"\n', 16384),
        ("vcpus;ram_mb\n1;2,048\n", 2048),
        ("ram_mb\n512.000\n", 512),
        ("vm,host,ram_mb\na,,131.072\n", 131.072),  # as pack has written 0.128 GB
        ("vcpus;ram_gb\n1;1,125\n", 1152),
        ("vcpus\tram_gb\n1\t1.125\n", 1152),
        ("vcpus;ram_mb\n0,5;1.024\n", 1024),
        ('vcpus,ram_mb\n0.5,"1,024"\n', 1024),
        ("vcpus;ram_mb\n1;1.048.576\n", 1048576),
        ("vcpus;ram_mb\n1;1\xa0024,5\n", 1024.5),
        ("ram_mb\n1.024E+03\n", 1024),
    ],
)
def test_the_decimal_mark_follows_from_the_file(tmp_path, table, megabytes):
    inventory = read(tmp_path, vms=table)
    assert inventory.vms.demand[0, 1] / inventory.resources[1].scale == megabytes


def test_a_host_named_total_stays_if_it_is_no_sum(tmp_path):
    assert read(tmp_path, "name,vcpus\na,8\nb,8\ntotal,8\n").hosts.names == ["a", "b", "total"]
