"""``vbp pack`` as its users run it."""

import html
import json
import pathlib
import re

import pytest

from tests.unit.formats.reading import read, save
from vbp_scheduler import solvers
from vbp_scheduler.cli import main
from vbp_scheduler.cloud import explain
from vbp_scheduler.solvers import first_fit

EXAMPLES = pathlib.Path(__file__).parents[3] / "examples"


@pytest.fixture
def pack(tmp_path, capsys):
    def run(hosts, vms, *options):
        hosts, vms = map(str, save(tmp_path, hosts, vms))
        status = main.main(["pack", "--hosts", hosts, "--vms", vms, *map(str, options)])
        return status, *capsys.readouterr()

    return run


def test_json_lists_every_vm_in_input_order(pack):
    vms = "name,vcpus,host\nnew,0.1,\nhuge,9,\nold,0.2,host-1\n"
    status, out, _ = pack("count,vcpus\n2,0.3\n", vms, "--format", "json")
    result = json.loads(out)
    assert (status, result["hosts_used"], result["lower_bound"], result["unplaced"]) == (1, 1, 1, 1)
    assert result["assignment"] == [
        {"vm": "new", "host": "host-1"},
        {"vm": "huge", "host": None},
        {"vm": "old", "host": "host-1"},
    ]


def test_the_table_shows_each_hosts_use_and_vms(pack):
    status, out, err = pack("name,vcpus,ram_gb\nh,8,16\n", "name,vcpus,ram_mb\na,2,512\nb,4,1024\n")
    assert (status, err) == (0, "")
    assert out.startswith("This plan would save nothing: 1 host on as today")
    assert out.endswith(
        "\n\nHost  vCPU     RAM  VMs\n"
        "h      6/8  1.5/16  a, b\n\n"
        "Hosts used:   1 of 1\nLower bound:  1\nOptimality:   proved for the number of hosts\n"
        "Capacity on:  8 vCPU, 16 GB of RAM\n"
        "VMs placed:   2 of 2\nSolver:       auto\n"
    )


def test_a_plan_above_its_bound_is_not_called_optimal(pack):
    _, out, _ = pack("count,vcpus\n4,10\n", "vcpus\n4\n4\n6\n6\n", "--solver", "first-fit")
    assert "Hosts used:   3 of 4\nLower bound:  2\nOptimality:   not proved" in out


def test_a_search_that_the_clock_ends_far_from_the_bound_says_so(pack, monkeypatch):
    def cut_short(problem, budget, seed):
        budget.note_cut()
        return first_fit.solve(problem, budget, seed)

    monkeypatch.setattr(solvers, "load", lambda name: cut_short)
    _, out, err = pack("count,vcpus\n20,10\n", "count,vcpus\n10,4\n10,6\n")
    assert "Hosts used:   15 of 20" in out
    assert "not proved within the time limit" in out
    assert "the time limit ended the search 50% above the lower bound" in err


def test_a_limit_that_reading_uses_up_still_gives_a_plan_and_says_so(pack):
    options = "--solver", "first-fit", "--time-limit", 1e-9
    status, out, err = pack("count,vcpus\n4,10\n", "vcpus\n4\n4\n6\n6\n", *options)
    assert (status, "VMs placed:   4 of 4" in out) == (0, True)
    assert "a longer --time-limit" in err


def test_csv_output_is_a_vms_table_that_gives_the_same_plan(pack):
    hosts, vms = "name,vcpus\n=h,8\ng,8\n", "name,vcpus,group,policy\n=1+1,4,@g,affinity\n007,4,,\n"
    _, first, _ = pack(hosts, vms, "--format", "csv", "--solver", "first-fit")
    assert first == "vm,host,vcpus,group,policy\n'=1+1,'=h,4,'@g,affinity\n007,'=h,4,,\n"
    assert pack(hosts, first, "--format", "csv") == (0, first, "")


def test_an_instance_file_is_packed(tmp_path, capsys):
    (tmp_path / "a.vbp").write_text("2\n10 10\n2\n6 4 2\n4 6 2\n")
    assert main.main(["pack", str(tmp_path / "a.vbp"), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["hosts_used"] == 2


@pytest.mark.parametrize(
    ("vms", "reason"),
    [
        ("1,64,,,", "short of ram_mb: it needs 64 GB of RAM, and the most that a usable host has"),
        ("8,32,,,", "short of vcpus or ram_mb: it needs 8 vCPU and 32 GB of RAM"),
        ("8,1,b,,", "the most that a usable host in zone 'b' has is 4 vCPU"),
        ("8,1,,,\n8,1,,,", "the most that a usable host has left is 4 vCPU"),
        ("1,1,moon,,", "there is no host in zone 'moon'"),
        ("1,1,c,,", "there is no enabled host in zone 'c'"),
        ("1,1,a,g,anti-affinity\n1,1,a,g,", "the anti-affinity rule of group 'g'"),
    ],
)
def test_a_vm_without_a_host_is_named_with_the_reason(pack, vms, reason):
    hosts = "vcpus,ram_gb,zone,enabled\n8,16,a,\n4,32,b,\n99,99,c,no\n"
    status, out, err = pack(hosts, "vcpus,ram_gb,zone,group,policy\n" + vms)
    assert (status, err.count("\n")) == (1, 1)
    assert "VM 'vm-" in err
    assert reason in err and reason in out


def test_only_vms_that_fit_no_empty_host_are_misfits(tmp_path):
    inventory = read(tmp_path, "vcpus\n8\n", "vcpus\n8\n9\n8\n")
    assert explain.misfits(inventory, inventory.vms.waiting) == {
        1: "short of vcpus: it needs 9 vCPU, and the most that a host has is 8 vCPU"
    }
    assert explain.misfits(inventory, inventory.vms.waiting[:0]) == {}


def test_the_solver_gets_the_seed_and_what_is_left_of_the_limit(pack, monkeypatch):
    given = []

    def solve(problem, budget, seed):
        given.extend((budget.remaining, seed))
        return first_fit.solve(problem, budget, seed)

    monkeypatch.setattr(solvers, "load", lambda name: solve)
    pack("vcpus\n8\n", "vcpus\n1\n", "--time-limit", 500, "--seed", 7)
    assert (400 < given[0] < 500, given[1]) == (True, 7)


def test_bad_input_gets_one_line_and_leaves_the_outputs_whole(pack, tmp_path):
    result, report = tmp_path / "result", tmp_path / "report"
    for path in (result, report):
        path.write_text("old")
    outcome = pack("vcpus,rack\n8,a\n", "vcpus\n-1\n", "--output", result, "--report", report)
    assert outcome == (2, "", f"vbp: error: {tmp_path}/vms.csv, row 2: vcpus '-1' is negative\n")
    assert result.read_text() == report.read_text() == "old"


def test_output_goes_to_the_file_but_never_over_an_input(pack, tmp_path):
    assert pack("vcpus\n8\n", "vcpus\n1\n", "-o", tmp_path / "out") == (0, "", "")
    assert "Hosts used:   1 of 1" in (tmp_path / "out").read_text()
    assert pack("vcpus\n8\n", "vcpus\n1\n", "-o", tmp_path / "vms.csv")[0] == 2
    assert (tmp_path / "vms.csv").read_text() == "vcpus\n1\n"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--solver", "magic"], "no solver is named 'magic'"),
        (["--time-limit", "nan"], "not a number of seconds"),
        (["--seed", "-1"], "not a whole number"),
        (["--encoding", "hex"], "not an encoding"),
        (["--report", "no/such/folder.html"], "does not exist"),
        (["also.vbp"], "give either"),
    ],
)
def test_a_bad_option_gets_one_line(pack, options, cause):
    status, out, err = pack("vcpus\n8\n", "vcpus\n1\n", *options)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


@pytest.mark.parametrize(
    ("command", "vms"), [("pack", "vms"), ("simulate", "workload"), ("consolidate", "running")]
)
def test_the_examples_run_without_a_warning(tmp_path, capsys, command, vms):
    tables = ["--hosts", f"{EXAMPLES}/hosts.csv", "--vms", f"{EXAMPLES}/{vms}.csv"]
    assert main.main([command, *tables, "--report", f"{tmp_path}/report.html"]) == 0
    assert "warning" not in capsys.readouterr().err
    assert "How full each host is" in (tmp_path / "report.html").read_text()


WATTS = "name,count,vcpus,watts\nold,3,32,900\nnew,6,24,260.5\n"


def test_a_cost_is_minimised_and_bounded(pack):
    _, out, _ = pack(WATTS, "count,vcpus\n16,4\n", "--cost", "watts", "--format", "json")
    result = json.loads(out)
    assert (result["hosts_used"], result["lower_bound"], result["optimal"]) == (3, 2, True)
    assert (result["cost"], result["cost_bound"], result["kwh_per_day"]) == (781.5, 781.5, 18.756)
    assert result["capacity_on"] == {"VCPU": 72}


def test_with_a_cost_the_text_says_that_the_cost_was_proved_and_not_the_count(pack):
    words = " ".join(pack(WATTS, "count,vcpus\n16,4\n", "--cost", "watts")[1].split())
    assert "Hosts used: 3 of 9 Lower bound: 2 hosts, if cost is ignored" in words
    assert "Cost bound: 781.5 Optimality: proved for the cost" in words


def test_watts_give_kwh_even_where_hosts_are_counted(pack):
    _, out, _ = pack(WATTS, "count,vcpus\n16,4\n")
    assert "Hosts used:   2 of 9" in out and "43.2 kWh a day (1,800 W)" in out


def test_the_report_gives_the_ideal_against_novas_defaults(pack, tmp_path):
    pack(WATTS, "count,vcpus\n16,4\n", "--report", tmp_path / "r.html")
    assert (
        "this plan then needs 2 hosts instead of 9 (78% less), and 43.2 kWh a day instead of 102"
        in (tmp_path / "r.html").read_text()
    )


def test_a_dropped_resource_is_never_proved_and_is_named_everywhere(pack, tmp_path):
    tables, report = ("count,vcpus,seats\n4,8,2\n", "count,vcpus,seats\n4,1,2\n"), tmp_path / "r"
    _, out, err = pack(*tables, "--format", "json", "--report", report)
    result = json.loads(out)
    [warning] = result["warnings"]
    assert (result["optimal"], err) == (False, f"vbp: warning: {warning}\n")
    assert html.escape(warning) in report.read_text()
    assert "not proved: see the warnings" in pack(*tables)[1]
    [option] = re.findall(r"--column (\S+CUSTOM\S+)", warning)
    mended = json.loads(pack(*tables, "--format", "json", "--column", option)[1])
    assert (mended["hosts_used"], mended["optimal"], mended["warnings"]) == (4, True, [])


def test_late_warnings_are_in_the_json_too(pack):
    [warning] = json.loads(pack("vcpus\n8\n", "vcpus\n9\n", "--format", "json")[1])["warnings"]
    assert "is not placed" in warning


def test_a_table_that_leaves_nothing_to_place_gets_a_warning(pack):
    hosts, vms = "name,vcpus\na,8\nb,8\n", "vcpus,host\n1,a\n1,b\n"
    assert "every VM has a host" in pack(hosts, vms)[2]
    _, out, err = pack(hosts, vms, "--column", "host=", "--format", "json")
    assert (json.loads(out)["hosts_used"], err) == (1, "")


def test_a_workload_that_does_not_fit_at_once_points_to_simulate(pack):
    vms = "vcpus,start_s,lifetime_s\n8,0,10\n8,10,10\n"
    assert "see 'vbp simulate'" in pack("vcpus\n8\n", vms)[2]
    assert pack("vcpus\n16\n", vms)[2] == ""
