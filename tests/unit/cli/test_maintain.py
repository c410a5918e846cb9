import csv
import json

import pytest

from vbp_scheduler.cli import main

HOSTS = """\
name,vcpus,ram_gb,zone,rack,traits
a1,8,32,east,r1,aggregate:ssd
a2,8,32,east,r1,
b1,8,32,west,r2,aggregate:ssd
b2,8,32,west,r2,
"""
VMS = "name,vcpus,ram_gb,host\nweb,4,16,a1\ndb,4,16,b1\n"
STUCK = "name,vcpus,ram_gb,host,movable,stay_reason\nweb,4,16,a1,false,stopped\ndb,4,16,b1,true,\n"


@pytest.fixture
def vbp(tmp_path, capsys):
    def run(*options, vms=VMS, command="maintain"):
        (tmp_path / "hosts.csv").write_text(HOSTS)
        (tmp_path / "vms.csv").write_text(vms)
        files = ["--hosts", str(tmp_path / "hosts.csv"), "--vms", str(tmp_path / "vms.csv")]
        return (main.main([command, *files, *options]), *capsys.readouterr())

    return run


def waves(vbp, *options):
    status, out, _ = vbp("--format", "json", *options)
    assert status == 0
    return [wave["hosts"] for wave in json.loads(out)["waves"]]


def test_json_has_each_waves_moves_and_hosts_and_the_estimate(vbp):
    status, out, _ = vbp("--format=json", "--failures=0", "--migration-gbps=1", "--host-minutes=10")
    plan = json.loads(out)
    assert status == 0
    assert [wave["hosts"] for wave in plan["waves"]] == [["a2", "b2"], ["a1", "b1"]]
    assert plan["waves"][0]["moves"] == []
    assert plan["waves"][1]["moves"] == [
        {"vm": "web", "source": "a1", "destination": "a2"},
        {"vm": "db", "source": "b1", "destination": "a2"},
    ]
    # Two waves of 600 s, and two moves of 20 s and 137.4 gigabits each.
    assert (plan["ram_copied_mb"], plan["estimated_s"]) == (32768, 1515)
    assert (plan["lower_bound"], plan["hosts_left"], plan["warnings"]) == (2, [], [])


def test_the_text_gives_the_waves_and_what_the_estimate_assumes(vbp):
    lines = [" ".join(line.split()) for line in vbp()[1].splitlines()]
    assert {"2 a1, b1", "2 2 2 32 GB 16 min"} <= set(lines)
    assert "Estimated time: 31 min" in lines
    assert "10 Gbit/s" in " ".join(lines)


def test_csv_lists_the_steps_in_order(vbp):
    rows = csv.DictReader(vbp("--format=csv")[1].lstrip("\ufeff").splitlines())
    steps = [(row["wave"], row["action"], row["vm"] or row["host"]) for row in rows]
    assert steps[1:5] == [
        ("1", "maintain", "b2"),
        ("2", "move", "web"),
        ("2", "move", "db"),
        ("2", "maintain", "a1"),
    ]


@pytest.mark.parametrize(
    ("only", "hosts"),
    [
        (["a1"], "a1"),
        (["a1", "b2"], "a1 b2"),
        (["a1,b2"], "a1 b2"),
        (["?2"], "a2 b2"),
        (["zone:west"], "b1 b2"),
        (["west"], "b1 b2"),
        (["aggregate:ssd"], "a1 b1"),
        (["ssd,a*"], "a1 a2 b1"),
    ],
)
def test_only_and_drain_select_the_same_hosts(vbp, only, hosts):
    planned = waves(vbp, *(f"--only={value}" for value in only))
    assert sorted(host for wave in planned for host in wave) == hosts.split()
    out = vbp("--format=json", *(f"--drain={value}" for value in only), command="consolidate")[1]
    assert json.loads(out)["drained_hosts"] == hosts.split()


@pytest.mark.parametrize(("most", "size"), [("1", 1), ("50%", 2), ("0.49", 1), ("1%", 1)])
def test_max_down_is_a_number_or_a_share_rounded_down(vbp, most, size):
    assert max(map(len, waves(vbp, "--max-down", most))) == size


def test_wave_by_keeps_a_wave_to_one_rack_and_failure_domain_keeps_room_for_one(vbp):
    assert waves(vbp, "--wave-by=rack") == [["a1", "a2"], ["b1", "b2"]]
    assert len(waves(vbp, "--wave-by=rack", "--failure-domain=rack")) == 4


def test_a_host_that_cannot_be_emptied_is_named_and_the_others_go_on(vbp):
    status, out, err = vbp("--format=json", vms=STUCK)
    plan = json.loads(out)
    assert (status, plan["hosts_maintained"]) == (1, 3)
    assert plan["hosts_left"] == [
        {"host": "a1", "reason": "1 of its VMs cannot be migrated", "remedy": "give --cold-migrate"}
    ]
    assert [(row["vm"], row["host"]) for row in plan["staying"]] == [("web", "a1")]
    assert all(word in err for word in ("'a1'", "'web'", "--cold-migrate"))
    status, out, _ = vbp("--format=json", "--cold-migrate", vms=STUCK)
    assert (status, json.loads(out)["ram_copied_mb"]) == (0, 16384)


def test_a_ceiling_that_is_passed_gets_a_warning(vbp):
    status, _, err = vbp("--max-fill=0.25")
    assert status == 0
    assert "passes a ceiling" in err
    assert "--max-fill" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--only", "a3"], "--only: there is no host 'a3'"),
        (["--only", "c*"], "--only: no host matches 'c*'"),
        (["--only", ""], "--only: there is no host ''"),
        (["--only", "aggregate:hdd"], "no host is in the aggregate 'hdd'"),
        (["--max-down", "0"], "not a number of hosts above 0"),
        (["--max-down", "1.0"], "not a number of hosts above 0"),
        (["--max-down", "150%"], "not a number of hosts above 0"),
        (["--wave-by", "row"], "--wave-by: there is no column 'row'"),
        (["--wave-by", "rack", "--failure-domain", "zone"], "must name the same column"),
    ],
)
def test_bad_options_are_bad_input(vbp, options, message):
    status, out, err = vbp(*options)
    assert (status, out) == (2, "")
    assert message in err
