import html
import json

import pytest

from tests.unit.formats.reading import gzipped
from vbp_scheduler.cli import main

HOSTS = "name,vcpus,ram_gb\na,8,16\nb,8,16\n"
VMS = "vcpus,ram_gb,start_s,lifetime_s\n4,4,0,7200\n4,4,0,3600\n6,4,1800,1800\n"


@pytest.fixture
def simulate(tmp_path, capsys):
    def simulate(*options, vms=VMS, hosts=HOSTS):
        (tmp_path / "hosts.csv").write_text(hosts)
        (tmp_path / "vms.csv.gz").write_bytes(gzipped(vms.encode()))
        files = ["--hosts", str(tmp_path / "hosts.csv"), "--vms", str(tmp_path / "vms.csv.gz")]
        return main.main(["simulate", *files, *options]), *capsys.readouterr()

    return simulate


def test_one_policy_prints_the_shape_of_a_plan(simulate):
    status, out, _ = simulate("--policy", "vbp", "--format", "json")
    assert status == 0
    assert json.loads(out) == {
        "hosts_used": 2,
        "lower_bound": 2,
        "unplaced": 0,
        "host_hours": 2.5,
        "host_hours_bound": 2.5,
        "stranded_vcpus": 2,
        "stranded_ram_gb": 20,
        "capacity_on": {"VCPU": 16, "MEMORY_MB": 32768},
        "vcpus_on": 16,
        "ram_gb_on": 32,
        "warnings": [],
        "policy": "vbp",
        "assignment": [{"vm": f"vm-{n}", "host": host} for n, host in enumerate("aab")],
    }


def test_all_policies_stand_side_by_side_in_every_format(simulate):
    expected = {"vbp": 0, "nova-spread": 1, "nova-stack": 0, "best-fit": 0}
    status, out, _ = simulate("--format", "json")
    assert status == 0
    assert {each["policy"]: each["unplaced"] for each in json.loads(out)["policies"]} == expected
    for options, separator in (((), None), (("--format", "csv"), ",")):
        rows = [line.split(separator) for line in simulate(*options)[1].splitlines()[-4:]]
        assert {row[0]: int(row[5]) for row in rows} == expected


def test_a_refusal_is_exit_1_with_the_result_still_printed(simulate):
    status, out, err = simulate("--policy", "nova-spread", "--format", "json")
    assert (status, json.loads(out)["assignment"][2]["host"]) == (1, None)
    assert "vm-2" in err


def test_a_vm_that_fits_no_host_is_named_with_what_is_short(simulate):
    status, _, err = simulate(vms="name,vcpus,ram_gb\nhuge,1,64\n")
    assert status == 1
    assert "huge" in err and "64 GB of RAM" in err


@pytest.mark.parametrize("vms", [VMS, "vcpus,ram_gb\n1,1\n", "vcpus,ram_gb\n0,0\n"])
def test_the_report_shows_every_policy(simulate, tmp_path, vms):
    assert simulate("--report", str(tmp_path / "run.html"), vms=vms)[0] == 0
    page = (tmp_path / "run.html").read_text()
    assert all(name in page for name in ("vbp", "nova-spread", "nova-stack", "best-fit"))


def test_a_vm_leaves_before_an_arrival_at_the_same_decimal_time(simulate):
    vms = "vcpus,ram_gb,start_s,lifetime_s\n8,4,0.1,0.2\n8,4,0.3,1\n"
    _, out, _ = simulate("--policy", "vbp", "--format", "json", vms=vms)
    assert json.loads(out)["hosts_used"] == 1


def test_a_burst_that_spans_several_times_gets_a_warning(simulate):
    vms = "vcpus,ram_gb,start_s,burst\n1,1,0,b\n1,1,5,b\n"
    assert "split by start_s" in simulate("--policy", "vbp", vms=vms)[2]
    assert "split by start_s" not in simulate("--policy", "vbp", vms=vms.replace(",5,", ",0,"))[2]


WATTS = "name,vcpus,ram_gb,watts\na,8,16,200\nb,8,16,500\n"


def test_watts_give_kwh_and_a_cost_its_sum_and_bounds(simulate):
    """Host a runs for two hours, and b for half an hour with 6 of the 14 vCPUs."""
    options = "--policy", "best-fit", "--cost", "watts", "--format", "json"
    result = json.loads(simulate(*options, hosts=WATTS)[1])
    assert (result["kwh"], result["kwh_per_day"]) == (0.65, 7.8)
    assert (result["cost"], result["cost_hours"]) == (700, 650)
    assert 575 <= result["cost_bound"] <= 700
    assert result["cost_hours_bound"] == 200 * 0.5 + 575 * 0.5 + 100 * 1


def test_every_format_has_capacity_and_energy_for_each_policy(simulate):
    for policy in json.loads(simulate("--format", "json", hosts=WATTS)[1])["policies"]:
        assert policy["capacity_on"]["VCPU"] == policy["vcpus_on"] == 8 * policy["hosts_used"]
    assert simulate("--format", "csv", hosts=WATTS)[1].splitlines()[0].endswith("ram_gb_on,kwh")
    assert "kWh a day" in simulate(hosts=WATTS, vms="vcpus,ram_gb\n1,1\n")[1]


def test_a_rounding_error_in_the_times_does_not_raise_the_cost_bound(simulate):
    vms = "vcpus,ram_gb,start_s,lifetime_s\n8,4,0.1,0.2\n8,4,0.3,1\n"
    options = "--policy", "best-fit", "--cost", "watts", "--format", "json"
    result = json.loads(simulate(*options, vms=vms, hosts=WATTS)[1])
    assert result["cost"] == result["cost_bound"] == 200


def test_one_policys_report_still_compares_with_novas_defaults(simulate, tmp_path):
    simulate("--policy", "vbp", "--report", str(tmp_path / "run.html"))
    page = html.unescape((tmp_path / "run.html").read_text())
    assert "vbp then needs 2 hosts at the peak (the same), and 2.5 host-hours instead of 3" in page
    assert "It refuses no VM, and Nova's defaults refuse 1." in page


def test_a_table_that_leaves_nothing_to_place_gets_a_warning_unless_vms_may_move(simulate):
    vms = "vcpus,ram_gb,host\n1,1,a\n1,1,b\n"
    assert "every VM has a host" in simulate(vms=vms)[2]
    assert "every VM has a host" not in simulate("--optimize-every", "60", vms=vms)[2]
