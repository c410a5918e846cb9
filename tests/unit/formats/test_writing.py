"""What is written can be read again, and a failed write loses nothing."""

import csv
import dataclasses
import os

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies

from tests.unit.formats.reading import contents, read
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms
from vbp_scheduler.formats import atomic, cells, reading, table_writer, tables

NAMES = strategies.text("=+-@'\",;\t\r\n <é語0.", min_size=1, max_size=6).filter(
    lambda name: name == name.rstrip()
)


@hypothesis.settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
    max_examples=60,
)
@hypothesis.given(strategies.lists(NAMES, min_size=1, max_size=6, unique=True))
def test_any_names_survive_a_round_trip_and_none_is_a_formula(tmp_path_factory, names):
    sizes, each = np.ones((len(names), 1), dtype=np.int64), np.arange(len(names))
    inventory = Inventory(
        [Resource("VCPU")],
        dataclasses.replace(Hosts.of(names, sizes), zones=names),
        Vms.of(names, sizes, host=each, zones=names),
    )
    paths = table_writer.write(tmp_path_factory.mktemp("tables"), inventory)
    assert contents(tables.read(*paths)) == contents(inventory)
    with open(paths[1], newline="", encoding="utf-8") as file:
        assert not any(cell.startswith(tuple("=+-@\t\r")) for r in csv.reader(file) for cell in r)


def test_every_column_survives_a_round_trip(tmp_path):
    inventory = read(
        tmp_path,
        "vcpus,ram_gb,CUSTOM_X,enabled,traits\n0.125,0.3,1,false,A b:c\n",
        "vcpus,ram_mb,host,movable,group,policy,max_server_per_host,start_s,lifetime_s,burst,"
        "required_traits,server_id,created_s\n"
        "0.001,1.5,host-0,no,g,anti-affinity,3,1.5,60,b,A|!B,7f,1790000000\n1,1,,,,,,,,\n",
    )
    again = tables.read(*table_writer.write(tmp_path / "new", inventory))
    assert (again.resources, again.groups) == (inventory.resources, inventory.groups)
    for table, read_back in ((inventory.hosts, again.hosts), (inventory.vms, again.vms)):
        np.testing.assert_equal(dataclasses.asdict(read_back), dataclasses.asdict(table))


def test_a_cloud_without_vms_survives_a_round_trip(tmp_path):
    found = read(tmp_path, vms="vcpus,ram_gb\n")
    assert contents(tables.read(*table_writer.write(tmp_path, found))) == contents(found)


def test_negative_numbers_are_not_guarded():
    assert "".join(cells.csv_text(["a", "b"], [["-1", -1]])) == "a,b\n'-1,-1\n"


def test_a_failure_in_the_second_file_leaves_both_whole(tmp_path):
    def interrupted():
        yield "half"
        raise KeyboardInterrupt

    first, second = tmp_path / "first", tmp_path / "second"
    for path in (first, second):
        path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        atomic.write_all({first: ["new"], second: interrupted()})
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"first": "old", "second": "old"}


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    file, link = tmp_path / "file", tmp_path / "link"
    file.touch(0o600)
    link.symlink_to(file)
    atomic.write(link, ["new"])
    assert (link.is_symlink(), file.read_text(), file.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        atomic.write(tmp_path / "pipe", ["text"])
        assert reader.read() == "text"


@pytest.mark.parametrize("domain", ["rack", "zone"])
def test_cpus_projects_and_failure_domains_are_read_back(tmp_path, domain):
    hosts = "name,vcpus,zone,physical_cpus,rack\na,8,z1,2.5,=r1\nb,8,z2,,r2\nc,0,z2,0,r2\n"
    vms = "name,vcpus,project,cpu_used\nx,2,p,1.125\ny,2,,\n"
    paths = table_writer.write(tmp_path / "out", read(tmp_path, hosts, vms, failure_domain=domain))
    again = tables.read(*paths, reading.Options(failure_domain=domain))
    np.testing.assert_array_equal(again.hosts.physical_cpus, [2.5, np.nan, 0])
    np.testing.assert_array_equal(again.vms.cpu_used, [1.125, np.nan])
    assert again.vms.projects == ["p", ""]
    assert again.hosts.failure_domains[0] == {"rack": "=r1", "zone": "z1"}[domain]
