import json

import pytest

from vbp_scheduler.cli import main

HOSTS = "name,vcpus,ram_gb\na,8,32\nb,8,32\nc,8,32\n"
VMS = "name,vcpus,ram_gb,host\nweb,2,1.5,a\ndb,2,8,b\ncache,2,8,b\nbig,8,8,c\n"


@pytest.fixture
def consolidate(tmp_path, capsys):
    def run(*options, vms=VMS):
        (tmp_path / "hosts.csv").write_text(HOSTS)
        (tmp_path / "vms.csv").write_text(vms)
        files = ["--hosts", str(tmp_path / "hosts.csv"), "--vms", str(tmp_path / "vms.csv")]
        return (main.main(["consolidate", *files, *options]), *capsys.readouterr())

    return run


def test_json_has_the_moves_and_where_every_vm_ends(consolidate):
    status, out, _ = consolidate("--format", "json")
    ends = {"web": "b", "db": "b", "cache": "b", "big": "c"}
    assert status == 0
    assert json.loads(out) == {
        "hosts_before": 3,
        "hosts_used": 2,
        "lower_bound": 2,
        "unplaced": 0,
        "ram_copied_mb": 1536,
        "capacity_on": {"VCPU": 16, "MEMORY_MB": 65536},
        "warnings": [],
        "emptied_hosts": ["a"],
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
