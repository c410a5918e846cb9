import json

import pytest

from vbp_scheduler.cli import main

HOSTS = "name,vcpus,ram_gb\na,8,32\nb,8,32\nc,8,32\n"
VMS = "name,vcpus,ram_gb,host\nweb,2,4,a\ndb,2,4,b\ncache,1,16,c\n"
FLAVORS = "name,vcpus,ram_gb\nsmall,2,4\nwide,8,8\nhuge,16,64\n"


@pytest.fixture
def capacity(tmp_path, capsys):
    def run(*options, hosts=HOSTS, vms=VMS, flavors=FLAVORS):
        files = []
        for name, text in {"hosts": hosts, "vms": vms, "flavors": flavors}.items():
            if text is not None:
                (tmp_path / f"{name}.csv").write_text(text)
                files += [f"--{name}", str(tmp_path / f"{name}.csv")]
        return (main.main(["capacity", *files, *options]), *capsys.readouterr())

    return run


@pytest.fixture
def document(capacity):
    return lambda *options, **tables: json.loads(capacity("--format=json", *options, **tables)[1])


def fits(document):
    return {flavor["name"]: flavor["fits"] for flavor in document["flavors"]}


def test_json_has_the_counts_now_and_after_consolidation(document):
    result = document()
    small, wide, huge = result["flavors"]
    assert (small["fits"], small["fits_without_failover"], small["runs_out"]) == (5, 9, "VCPU")
    assert sum(small["held_back"].values()) == 4
    assert (wide["fits"], wide["fits_after_consolidation"], huge["fits"]) == (0, 1, 0)
    assert result["consolidation"] == {"moves": 2, "hosts_used": 1, "hosts_at_risk": []}
    assert (result["hosts_at_risk"], result["warnings"]) == ([], [])
    assert result["capacity_on"]["VCPU"] == 8 * result["hosts_used"]


def test_failures_sets_the_room_that_is_kept(document):
    assert [fits(document(f"--failures={n}"))["small"] for n in range(4)] == [9, 5, 1, 0]


def test_the_table_and_the_csv_have_a_row_for_each_flavor(capacity):
    status, out, _ = capacity()
    words = " ".join(out.split())
    assert status == 0
    assert "small 5 9 vCPU 5 wide 0 0 vCPU 1" in words
    assert "Hosts at risk: none Consolidation: 2 moves, to 1 host in use" in words
    assert capacity("--format=csv")[1].split()[:2] == [
        "name,fits,fits_without_failover,runs_out,fits_after_consolidation",
        "small,5,9,VCPU,5",
    ]


def test_the_report_leads_with_the_scarcest_flavor(capacity, tmp_path):
    capacity("--report", str(tmp_path / "page.html"))
    page = (tmp_path / "page.html").read_text()
    assert "room for 0 more of wide, and for 1 after consolidation" in page
    assert "flavors.csv" in page


def test_flavors_come_from_the_vms_by_default(document):
    counts = fits(document("--failures=0", flavors=None))
    assert counts == {"1 vCPU, 16 GB of RAM": 3, "2 vCPU, 4 GB of RAM": 9}


def test_many_sizes_are_cut_short_with_a_warning(document):
    vms = "vcpus,ram_mb,host\n" + "".join(f"0,{size},a\n" for size in range(1, 61))
    result = document("--failures=0", vms=vms, flavors=None)
    assert len(result["flavors"]) == 50
    assert "60 flavors" in result["warnings"][0]


def test_hosts_at_risk_are_named(document):
    result = document(vms="vcpus,ram_gb,host\n7,1,a\n2,1,b\n2,1,c\n")
    assert (result["hosts_at_risk"], fits(result)["small"]) == (["a"], 0)
    assert "restarted: a;" in result["warnings"][0]
    assert result["consolidation"]["hosts_at_risk"] == []


def test_vms_without_a_host_take_their_room(capacity, document):
    assert fits(document("--failures=0", vms=VMS + "new,4,4,\n"))["small"] == 7
    status, _, err = capacity(vms=VMS + "giant,99,4,\n")
    assert status == 1
    assert "no host was found for these VMs: giant" in err


def test_an_empty_cloud_needs_flavors(capacity, document):
    assert fits(document(vms="vcpus,ram_gb\n")) == {"small": 8, "wide": 2, "huge": 0}
    status, _, err = capacity(vms="vcpus,ram_gb\n", flavors=None)
    assert status == 2
    assert "give --flavors" in err


def test_the_flavors_are_not_overwritten(capacity, tmp_path):
    assert capacity("-o", str(tmp_path / "flavors.csv"))[0] == 2
    assert (tmp_path / "flavors.csv").read_text() == FLAVORS


def test_a_consolidation_without_time_is_not_passed_off_as_useless(document):
    [warning] = document("--time-limit", "1e-9")["warnings"]
    assert "give a longer --time-limit" in warning
