import json
import types

import pytest

from vbp_scheduler.cli import main
from vbp_scheduler.migration import passes
from vbp_scheduler.solvers import budget

HOSTS = "name,vcpus,ram_gb\na,8,32\nb,8,32\nc,8,32\n"
VMS = "name,vcpus,ram_gb,host\nweb,2,1.5,a\ndb,2,8,b\ncache,2,8,b\nbig,8,8,c\n"


@pytest.fixture
def consolidate(tmp_path, capsys):
    def run(*options, vms=VMS, hosts=HOSTS):
        (tmp_path / "hosts.csv").write_text(hosts)
        (tmp_path / "vms.csv").write_text(vms)
        files = ["--hosts", str(tmp_path / "hosts.csv"), "--vms", str(tmp_path / "vms.csv")]
        return (main.main(["consolidate", *files, *options]), *capsys.readouterr())

    return run


def test_json_has_the_moves_and_where_every_vm_ends(consolidate):
    status, out, _ = consolidate("--format", "json")
    ends = {"web": "b", "db": "b", "cache": "b", "big": "c"}
    document = json.loads(out)
    assert (status, [row["vms"] for row in document.pop("exposure")]) == (0, [2, 3])
    assert document == {
        "hosts_before": 3,
        "hosts_used": 2,
        "lower_bound": 2,
        "unplaced": 0,
        "ram_copied_mb": 1536,
        "capacity_on": {"VCPU": 24, "MEMORY_MB": 98304},
        "warnings": [],
        "emptied_hosts": ["a"],
        "drained_hosts": [],
        "cold_migrate": False,
        "move_locked": False,
        "failures": 1,
        "standby_hosts": ["a"],
        "removable_hosts": [],
        "hosts_at_risk": [],
        "moves": [{"vm": "web", "source": "a", "destination": "b"}],
        "assignment": [{"vm": vm, "host": host} for vm, host in ends.items()],
    }


def test_the_table_lists_the_moves_and_the_totals(consolidate):
    words = " ".join(consolidate()[1].split())
    assert "1 web a b" in words
    assert "Hosts before: 3 Hosts after: 2 Lower bound: 2 Moves: 1 RAM to copy: 1.5 GB" in words


def test_csv_lists_the_moves(consolidate):
    assert consolidate("--format", "csv")[1].split() == ["vm,source,destination", "web,a,b"]


def test_max_moves_0_moves_nothing(consolidate):
    plan = json.loads(consolidate("--format", "json", "--max-moves", "0")[1])
    assert (plan["moves"], plan["hosts_used"]) == ([], 3)


def test_the_report_shows_before_after_and_the_moves(consolidate, tmp_path):
    consolidate("--report", str(tmp_path / "plan.html"))
    page = (tmp_path / "plan.html").read_text()
    assert all(word in page for word in ("Before", "After", "RAM to copy", "web"))


def test_a_table_without_hosts_is_bad_input(consolidate):
    status, out, err = consolidate(vms="vcpus,ram_gb\n1,1\n")
    assert (status, out) == (2, "")
    assert "vms.csv" in err and "no VM has a host" in err


def test_a_vm_without_a_host_is_named_and_left_out(consolidate):
    status, out, err = consolidate("--format", "json", vms=VMS + "new,1,1,\n")
    assert (status, json.loads(out)["unplaced"]) == (1, 1)
    assert "'new'" in err


def test_the_table_and_the_report_name_the_hosts_to_switch_off(consolidate, tmp_path):
    hosts = HOSTS + "spare-1,4,4\nspare-2,4,4\n"
    words = " ".join(consolidate("--report", str(tmp_path / "p.html"), hosts=hosts)[1].split())
    assert "Hosts to switch off: spare-1, spare-2 Standby hosts" in words
    assert "a host fails: a Hosts before" in words
    page = (tmp_path / "p.html").read_text()
    assert "<h1>This plan would save 17,500 host-hours a year" in page
    assert "spare-2" in page.partition("Hosts to switch off")[2].partition("</table>")[0]


@pytest.mark.parametrize(("failures", "standby", "at_risk"), [(0, 0, 0), (1, 1, 0), (2, 1, 2)])
def test_failures_sets_the_standby_hosts(consolidate, failures, standby, at_risk):
    vms = "vcpus,ram_gb,host\n8,1,a\n8,1,b\n"
    status, out, err = consolidate("--format", "json", "--failures", str(failures), vms=vms)
    plan = json.loads(out)
    assert (status, len(plan["standby_hosts"]), len(plan["hosts_at_risk"])) == (0, standby, at_risk)
    assert ("if 2 hosts fail, not all VMs of 'a', 'b'" in err) == bool(at_risk)


# Two hosts would do, but only once the 3 has left b to make room for the 5.
CROSSWISE = "name,vcpus,ram_gb,host\nx,5,20,a\ny,3,2,b\nz,2,12,b\nw,5,21,c\n"


def test_without_rearrange_the_output_says_what_it_would_gain(consolidate):
    hosts = "name,vcpus,ram_gb\na,5,20\nb,8,32\nc,8,23\n"
    vms, options = CROSSWISE, ("--failures", "0")
    out = consolidate(*options, vms=vms, hosts=hosts)[1]
    assert "With --rearrange, 2 moves would end on 2 hosts, 1 fewer." in out
    plan = json.loads(consolidate(*options, "--format", "json", vms=vms, hosts=hosts)[1])
    assert (plan["moves"], plan["with_rearrange"]) == ([], {"hosts_used": 2, "moves": 2})

    out = consolidate(*options, "--rearrange", "--format", "json", vms=vms, hosts=hosts)[1]
    plan = json.loads(out)
    assert (plan["ordered"], plan["emptied_hosts"]) == (True, ["a"])
    assert plan["moves"] == [
        {"vm": "y", "source": "b", "destination": "c", "after": []},
        {"vm": "x", "source": "a", "destination": "b", "after": [0]},
    ]


def test_a_drain_moves_nothing_else_and_its_host_is_no_standby(consolidate):
    status, out, _ = consolidate("--drain", "b", "--drain", "b", "--format", "json")
    plan = json.loads(out)
    assert (status, [move["vm"] for move in plan["moves"]]) == (0, ["db", "cache"])
    assert (plan["emptied_hosts"], plan["removable_hosts"], plan["staying"]) == (["b"], ["b"], [])


@pytest.mark.parametrize(
    ("row", "options", "reason"),
    [
        ("1,1,a,no,,,", [], "it is marked to stay"),
        ("1,1,a,,g,affinity,", [], "a member of the affinity group 'g'"),
        ("1,1,a,,apart,,", [], "the anti-affinity rule of group 'apart'"),
        ("1,1,a,,soft,,", [], "group 'soft' worse; --break-soft-groups"),
        ("1,1,a,,,,GPU", [], "it requires GPU"),
        ("7,1,a,,,,", [], "it needs 7 vCPU"),
        ("1,1,a,,,,", ["--max-moves", "1"], "--max-moves 1 is used up"),
    ],
)
def test_a_drain_names_each_vm_that_stays_and_why(consolidate, row, options, reason):
    vms = "name,vcpus,ram_gb,host,movable,group,policy,required_traits\ngoes,1,1,a,,,,\n"
    vms += f"stays,{row}\nx,1,1,b,,apart,anti-affinity,\ny,1,1,b,,soft,soft-anti-affinity,\n"
    hosts = "name,vcpus,ram_gb\na,8,8\nb,8,8\n"
    status, out, err = consolidate("--drain=a", "--format=json", *options, vms=vms, hosts=hosts)
    plan = json.loads(out)
    assert (status, plan["emptied_hosts"], [m["vm"] for m in plan["moves"]]) == (1, [], ["goes"])
    [staying] = plan["staying"]
    assert (staying["vm"], staying["host"]) == ("stays", "a") and reason in staying["reason"]
    assert f"VM 'stays' stays on 'a': {staying['reason']}" in err


def test_soft_groups_that_get_worse_are_named(consolidate):
    vms = "vcpus,ram_gb,host,group,policy\n1,1,a,db,soft-anti-affinity\n1,1,b,db,\n"
    assert "--break-soft-groups" in consolidate(vms=vms)[1]
    assert "soft groups get worse: 'db'" in consolidate("--break-soft-groups", vms=vms)[2]


def test_cost_is_that_of_the_hosts_in_use_and_energy_that_of_those_on(consolidate):
    hosts = "name,vcpus,ram_gb,watts\na,8,32,700\nb,8,32,250\n"
    out = consolidate("--cost=watts", "--format=json", hosts=hosts, vms="vcpus,host\n1,a\n")[1]
    figures = [json.loads(out)[key] for key in ("cost_before", "cost", "cost_bound", "watts")]
    assert figures == [700, 250, 250, 950]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--drain", "node1"], "no host 'node1'; did you mean 'node1.example.org'?"),
        (["--drain", "node1.example.org,zone:b"], "--drain: no host is in the zone 'b'"),
        (["--move-cost", "ram"], "needs a ram_mb or ram_gb column"),
    ],
)
def test_options_that_do_not_suit_the_tables_are_bad_input(consolidate, options, message):
    hosts, vms = "name,vcpus\nnode1.example.org,4\n", "vcpus,host\n1,node1.example.org\n"
    status, out, err = consolidate(*options, hosts=hosts, vms=vms)
    assert (status, out) == (2, "") and message in err


def test_a_search_without_time_says_so_unless_nothing_could_be_gained(consolidate):
    status, out, err = consolidate("--time-limit", "1e-9")
    assert (status, "--rearrange" in out) == (0, False)
    assert "a longer --time-limit may free more hosts" in err
    assert consolidate("--time-limit", "1e-9", vms="vcpus,ram_gb,host\n1,1,a\n")[2] == ""


def test_the_report_of_a_drain_opens_with_what_it_empties(consolidate, tmp_path):
    consolidate("--drain", "a", "--report", str(tmp_path / "p.html"))
    assert "With 1 migration, the drain empties 1 of 1 host." in (tmp_path / "p.html").read_text()


def test_a_search_that_the_clock_cut_says_so_though_some_time_is_left(consolidate, monkeypatch):
    now, search = [0.0], passes.consolidate.best_candidates

    def slow(*args):
        now[0] = 9.0
        return search(*args)

    monkeypatch.setattr(budget, "time", types.SimpleNamespace(monotonic=lambda: now[0]))
    assert "--time-limit" not in consolidate("--time-limit", "10")[2]
    monkeypatch.setattr(passes.consolidate, "best_candidates", slow)
    assert "a longer --time-limit" in consolidate("--time-limit", "10")[2]
