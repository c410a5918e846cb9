"""The options for load, fill, projects and racks, and what results say of them."""

import re

import pytest

from tests.unit.cli.running import run, warned
from vbp_scheduler import api
from vbp_scheduler.results import wording

HOSTS = "name,vcpus,physical_cpus\na,40,10\nb,40,10\n"
VMS = "name,vcpus,host\nx,8,a\ny,8,a\nz,8,b\n"
LOAD = "time_s,x,y,z\n0,5,4,1\n300,6,6,1\n"
PLAIN = "name,vcpus\na,40\nb,40\n"


@pytest.mark.parametrize(
    ("hosts", "vms", "options", "message"),
    [
        (PLAIN, VMS, ["--load", "any.csv"], "hosts.csv: measured load needs the hosts' physical_"),
        (HOSTS, VMS, ["--max-load", "0.5"], "--max-load needs measured load"),
        (HOSTS, VMS, ["--max-load", "80"], "'80' is not a share"),
        (HOSTS, VMS, ["--max-project-share", "0.5"], "needs each VM's project"),
        (HOSTS, VMS, ["--max-fill", "ram_gb=0.5"], "have no resource 'ram_mb', only vcpus"),
        (HOSTS, VMS, ["--allocation-ratio", "cpu=4"], "have no resource 'CPU', only vcpus"),
        (HOSTS, VMS, ["--allocation-ratio", "4"], "'4' does not name a resource"),
        (HOSTS, VMS, ["--allocation-ratio", "vcpus=0"], "'0' is not a ratio above 0"),
        (HOSTS, VMS, ["--failure-domain", "rack"], "--failure-domain: there is no column 'rack'"),
        (
            "name,vcpus,Rack\na,9,1\nb,9,\n",
            VMS,
            ["--failure-domain", "rack"],
            "Rack is empty for 'b'",
        ),
        (
            'name,vcpus,rack\na,9,"r1,r2"\nb,9,r1\n',
            VMS,
            ["--failure-domain", "rack"],
            "row 2: host 'a' has more than one rack, 'r1,r2'",
        ),
        (HOSTS, "vcpus,cpu_used\n2,1\n2,45\n", [], "row 3: cpu_used '45' is far more than the"),
        (HOSTS, "vcpus,cpu_used\n2,-1\n", [], "row 2: cpu_used '-1' is negative"),
        (HOSTS.replace(",10", ",2x5"), VMS, ["--load", "any.csv"], "physical_cpus '2x5' is not a"),
    ],
)
def test_an_option_that_cannot_work_is_refused(tmp_path, capsys, hosts, vms, options, message):
    assert run(tmp_path, "consolidate", hosts, vms, *options)[0] == 2
    assert message in capsys.readouterr().err


def test_a_rack_column_that_is_not_asked_for_gets_no_warning(tmp_path):
    assert not run(tmp_path, "pack", "vcpus,rack\n8,\n8,r\n", "vcpus,project\n1,p\n")[1]["warnings"]


def test_physical_cpus_alone_are_also_the_hosts_vcpus(tmp_path):
    vms = "vcpus,cpu_used\n4,3.5\n4,3.5\n"
    result = run(tmp_path, "pack", "count,Physical CPUs\n2,8\n", vms)[1]
    assert (result["hosts_used"], result["capacity_on"]) == (2, {"VCPU": 16})


def test_cpu_used_without_physical_cpus_or_in_percent_is_ignored(tmp_path):
    warned(run(tmp_path, "pack", PLAIN, "vcpus,cpu_used\n1,1\n")[1], "ignored cpu_used, which")
    warned(run(tmp_path, "pack", HOSTS, "vcpus,CPU used (%)\n1,90\n")[1], "ignored the column")
    warned(run(tmp_path, "pack", HOSTS, "vcpus,CPU used\n1,400 MHz\n")[1], "the column is ignored")


def test_a_result_is_blind_only_where_more_vcpus_are_booked_than_exist(tmp_path):
    warned(run(tmp_path, "consolidate", HOSTS, VMS)[1], "blind to load: it books up to 2.4 vCPUs")
    assert "--load" not in warned(run(tmp_path, "capacity", HOSTS, VMS)[1], "blind to load")
    warned(run(tmp_path, "pack", HOSTS, "vcpus\n11\n")[1], "on 1 overcommitted host")
    assert not run(tmp_path, "pack", HOSTS, "vcpus\n10\n")[1]["warnings"]
    assert "blind" not in str(run(tmp_path, "consolidate", HOSTS, VMS, load=LOAD)[1]["warnings"])


def test_a_plan_gives_the_load_before_and_after(tmp_path):
    result = run(tmp_path, "consolidate", HOSTS, VMS, "--rearrange", load=LOAD)[1]
    assert (result["hot_hosts_before"], result["hot_hosts"]) == (["a"], [])
    assert result["host_load"] == [
        {"host": "a", "before": 1.2, "after": 0.6},
        {"host": "b", "before": 0.1, "after": 0.7},
    ]
    assert result["unserved_cpu_share_before"] == pytest.approx(2 / 23)
    assert (result["unserved_cpu_share"], result["estimated_vms"]) == (0, 0)


def test_a_tiny_unserved_share_is_shown_neither_as_none_nor_as_a_row_of_zeros():
    shown = [wording.small_percent(share) for share in (0, 3.6e-7, 2.1e-4)]
    assert shown == ["0%", "under 0.001%", "0.021%"]


def test_a_result_counts_the_vms_whose_load_is_estimated(tmp_path):
    result = run(tmp_path, "consolidate", HOSTS, VMS, load="time_s,x\n0,1\n")[1]
    assert result["estimated_vms"] == 2
    assert warned(result, "2 of 3 VMs is estimated").endswith("'y', 'z'")


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ([], "--rearrange relieves hosts"),
        (["--rearrange", "--max-moves", 0], "cannot be relieved within --max-moves"),
        (["--rearrange", "--max-load", 0.5], "they cannot be relieved: "),
    ],
)
def test_a_host_that_stays_hot_is_named_with_the_cause(tmp_path, options, why):
    result = run(tmp_path, "consolidate", HOSTS, VMS, *options, load=LOAD)[1]
    assert result["hot_hosts"] == ["a"]
    assert why in warned(result, "'a' (120%)")
    assert ("even alone on the largest host: 'x', 'y'" in str(result["warnings"])) == (
        0.5 in options
    )


def test_a_drain_says_which_ceilings_it_passes(tmp_path):
    vms = "name,vcpus,host,project\nx,8,a,p\ny,8,a,p\nz,8,b,p\n"
    options = ("--drain", "a", "--max-fill", 0.5, "--max-project-share", 0.5)
    status, result = run(tmp_path, "consolidate", HOSTS, vms, *options, load=LOAD)
    assert status == 0
    assert warned(result, "passes --max-load 0.8").endswith("'b' (130%)")
    assert warned(result, "passes --max-fill").endswith("'b' (vCPU 24/40)")
    assert warned(result, "passes --max-project-share").endswith("(3 of the 3 VMs of project 'p')")


def test_the_report_draws_each_hosts_load_before_and_after_with_the_limit(tmp_path):
    page = tmp_path / "report.html"
    run(tmp_path, "consolidate", HOSTS, VMS, "--rearrange", "--report", page, load=LOAD)
    [chart] = re.findall('aria-label="CPU load of b">(.*?)</svg>', page.read_text())
    # The top of the chart is the highest load, 120%, and y counts down from it.
    drawn = dict(re.findall(r'class="(\w+)" d="M0 (?:100H0V)?([\d.]+)', chart))
    assert (drawn["earlier"], drawn["limit"], drawn["all"]) == ("92", "33.3", "16.7")
    assert 'V42H2V100"/><path class="all"' in chart


def test_the_api_takes_the_same_options(tmp_path):
    run(
        tmp_path,
        "pack",
        "count,vcpus\n4,10\n",
        "name,vcpus,project\nx,8,p\ny,8,p\nz,8,p\n",
        load=LOAD,
    )

    def hosts_used(**options):
        tables = tmp_path / "hosts.csv", tmp_path / "vms.csv"
        return api.pack_tables(*tables, allocation_ratio="vcpus=4", **options).hosts_used

    assert hosts_used() == 1
    assert hosts_used(max_fill=0.5) == hosts_used(load=tmp_path / "load.csv") == 2
    assert hosts_used(max_project_share=0.3) == 3
    assert hosts_used(load=tmp_path / "load.csv", max_load=0.65) == 3
    tables, ratio = (tmp_path / "hosts.csv", tmp_path / "vms.csv"), {"allocation_ratio": "vcpus=4"}
    assert "blind to load" in api.pack_tables(*tables, **ratio).warnings[0]
    measured = api.pack_tables(*tables, load=tmp_path / "load.csv", **ratio)
    assert (measured.hot_hosts, measured.estimated_vms, measured.warnings) == ((), 0, ())
    with pytest.raises(ValueError, match="not a share"):
        hosts_used(max_fill=90)
