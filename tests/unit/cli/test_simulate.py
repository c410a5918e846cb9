import json

import pytest

from tests.unit.formats.reading import gzipped
from vbp_scheduler.cli import main

HOSTS = "name,vcpus,ram_gb\na,8,16\nb,8,16\n"
VMS = "vcpus,ram_gb,start_s,lifetime_s\n4,4,0,7200\n4,4,0,3600\n6,4,1800,1800\n"


@pytest.fixture
def simulate(tmp_path, capsys):
    def simulate(*options, vms=VMS):
        (tmp_path / "hosts.csv").write_text(HOSTS)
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
        rows = [line.split(separator) for line in simulate(*options)[1].splitlines()[1:]]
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
