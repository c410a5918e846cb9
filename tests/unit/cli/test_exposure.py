"""What plans and ``vbp capacity`` say about the loss of a host and of a rack."""

import json
import re

import numpy as np
import pytest

from tests.unit.migration import clouds
from vbp_scheduler.cli import main
from vbp_scheduler.failover import exposure
from vbp_scheduler.failover.scenarios import Domains
from vbp_scheduler.solvers.budget import Budget

HOSTS = "name,vcpus,rack\na,4,r10\nb,4,r10\nc,4,r2\nd,4,r2\ne,4,<r3>\nf,4,<r3>\n"
VMS = "vcpus,host,project,count\n1,a,web,3\n1,b,web,1\n1,b,db,2\n1,c,db,1\n1,d,solo,1\n"
BY_RACK = "--failure-domain=rack"


@pytest.fixture
def vbp(tmp_path, capsys):
    def run(command, *options, hosts=HOSTS, vms=VMS):
        (tmp_path / "hosts.csv").write_text(hosts)
        (tmp_path / "vms.csv").write_text(vms)
        tables = [f"--{name}={tmp_path / name}.csv" for name in ("hosts", "vms")]
        assert main.main([command, *tables, *options]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--format=json" in options else printed

    return run


def summary(document):
    keys = "failure", "state", "vms", "all_restart"
    return [tuple(row[key] for key in keys) for row in document["exposure"]]


def test_capacity_gives_the_worst_host_and_rack_and_the_projects_that_lose_most(vbp):
    result = vbp("capacity", BY_RACK, "--format=json")
    host, rack = result["exposure"]
    assert summary(result) == [("host", "now", 3, True), ("rack", "now", 6, True)]
    assert (host["name"], rack["name"], result["failure_domain"]) == ("a", "r10", "rack")
    assert host["projects"] == [
        {"project": "web", "name": "a", "vms": 3, "of": 4},
        {"project": "db", "name": "b", "vms": 2, "of": 3},
    ]
    assert (rack["projects"][0]["vms"], rack["projects_losing_most"]) == (4, 2)


def test_after_a_plan_only_the_hosts_that_stay_on_count(vbp):
    result = vbp("consolidate", BY_RACK, "--failures=0", "--format=json")
    assert summary(result) == [
        ("host", "before", 3, True),
        ("host", "after", 4, False),
        ("rack", "before", 6, True),
        ("rack", "after", 8, False),
    ]
    assert result["exposure"][-1]["stranded"] == {"name": "r10", "vms": 8}


def test_without_racks_or_projects_only_hosts_are_spoken_of(vbp):
    text = vbp("consolidate", hosts=HOSTS.replace("rack", "row"), vms="vcpus,host\n1,a\n1,b\n")
    assert re.search(r"one host +after +[ab] +2 +yes\n", text)
    assert "rack" not in text and "Projects" not in text


def test_a_plan_that_does_not_heed_the_racks_still_says_what_it_exposes(vbp):
    hosts, vms = "name,vcpus,Rack,count\na,4,r1,2\nb,4,r2,2\n", "vcpus,host\n2,a-0\n1,a-1\n"
    result = vbp("consolidate", "--format=json", hosts=hosts, vms=vms)
    assert summary(result)[1:] == [
        ("host", "after", 2, True),
        ("rack", "before", 2, True),
        ("rack", "after", 2, False),
    ]
    assert "if 'r1' then fails, 2 of its VMs cannot restart" in result["warnings"][0]
    assert not vbp("consolidate", BY_RACK, "--format=json", hosts=hosts, vms=vms)["warnings"]


@pytest.mark.parametrize("fault", ["", '"r1,r2"'])
def test_racks_that_nobody_asked_for_are_left_out_if_they_have_faults(vbp, fault):
    result = vbp("capacity", "--format=json", hosts=HOSTS.replace("c,4,r2", f"c,4,{fault}"))
    assert summary(result) == [("host", "now", 3, True)]


def test_a_drain_says_when_it_brings_a_group_into_one_rack(vbp):
    vms = "vcpus,host,group,policy\n1,a,db,anti-affinity\n1,c,db,anti-affinity\n"

    def gathers(drained):
        result = vbp("consolidate", BY_RACK, f"--drain={drained}", "--format=json", vms=vms)
        return any("of these groups into one rack: 'db'" in each for each in result["warnings"])

    assert gathers("a,b,e,f") and not gathers("a,e,f") and not gathers("a,b")


def test_the_text_counts_racks_by_the_name_of_their_column(vbp):
    hosts, flag = HOSTS.replace("rack", "feed"), "--failure-domain=feed"
    text = vbp("capacity", flag, "--failures=2", hosts=hosts)
    assert re.search(r"Failover room: +for 2 feeds", text)
    assert re.search(r"one feed +now +r10 +6 +yes +web \(4 of 4\), db \(2 of 3\)\n", text)
    assert "stay on in case one feed fails" in vbp("consolidate", flag, hosts=hosts)


def test_a_drained_host_is_no_place_to_restart(vbp):
    hosts, vms = "name,vcpus\na,4\nb,4\n", "vcpus,host\n1,a\n"
    result = vbp("consolidate", "--drain=a", "--format=json", hosts=hosts, vms=vms)
    assert summary(result) == [("host", "before", 1, True), ("host", "after", 1, False)]


@pytest.mark.parametrize("options", [[BY_RACK], []])
def test_the_report_groups_the_hosts_by_rack(vbp, tmp_path, options):
    vbp("capacity", *options, f"--report={tmp_path / 'page.html'}")
    page = (tmp_path / "page.html").read_text()
    assert re.search(r'data-hosts="([^"]*)"', page)[1] == "4,5,2,3,0,1"
    labels = re.findall(r"<b>([^<]*)</b>(\d of \d)</span>", page)
    assert labels[:3] == [("&lt;r3&gt;", "0 of 2"), ("r2", "2 of 2"), ("r10", "2 of 2")]


def test_a_proof_without_time_says_neither_yes_nor_no():
    inventory = clouds.cloud([4, 4], [1], host=[0])
    everywhere = np.ones(2, dtype=bool)
    worst = exposure.of(inventory, inventory.vms.host, Domains([0, 1]), everywhere, Budget(0))
    assert (worst.vms, worst.all_restart) == (1, None)


@pytest.mark.parametrize(
    ("command", "said"),
    [("capacity", "Consolidation: +none was found in time"), ("consolidate", "Cut short: +by the")],
)
def test_a_plan_without_time_says_so_where_it_is_printed(vbp, command, said):
    assert re.search(said, vbp(command, "--time-limit=1e-9"))
    assert vbp(command, "--time-limit=1e-9", "--format=json")["time_ran_out"]
    assert "time_ran_out" not in vbp(command, "--time-limit=600", "--format=json")
