"""Commands say why a VM stays or a host takes none, and name a remedy only where it helps."""

import json

import pytest

from vbp_scheduler.cli import main
from vbp_scheduler.formats import table_writer, tables

HOSTS = "name,vcpus,unavailable\na,8,\nb,8,\n"
VMS = "name,vcpus,host,stay_reason\n"
FULL = VMS + "x,6,a,\ny,6,b,\n"


@pytest.fixture
def vbp(tmp_path, capsys):
    def run(command, *options, hosts=HOSTS, vms=FULL):
        (tmp_path / "hosts.csv").write_text(hosts)
        (tmp_path / "vms.csv").write_text(vms)
        files = ["--hosts", str(tmp_path / "hosts.csv"), "--vms", str(tmp_path / "vms.csv")]
        status, (out, err) = main.main([command, *files, *options]), capsys.readouterr()
        return status, " ".join(out.split()), err

    return run


def test_a_plan_names_the_flag_that_would_free_a_host_and_marks_cold_moves(vbp):
    vms = VMS + "off,2,a,stopped\nasleep,2,b,suspended\n"
    out = vbp("consolidate", vms=vms)[1]
    assert "With --cold-migrate, 1 move would end on 1 host, 1 fewer." in out
    assert "Suspended VMs stay until they are resumed: 'asleep'." in out
    gain = json.loads(vbp("consolidate", "--format=json", vms=vms)[1])["with_flags"]
    assert gain == {"flags": ["--cold-migrate"], "hosts_used": 1, "moves": 1}
    assert "1 off a b cold" in vbp("consolidate", "--cold-migrate", vms=vms)[1]


@pytest.mark.parametrize(
    "rows", ["x,6,a,stopped\ny,6,b,locked\n", "x,1,a,stopped; licence\ny,1,b,exempt; locked\n"]
)
def test_no_flag_is_named_that_would_not_help(vbp, rows):
    assert "With --" not in vbp("consolidate", vms=VMS + rows)[1]


@pytest.mark.parametrize(
    ("reason", "flags", "said"),
    [
        ("Stopped;LOCKED", ["--cold-migrate"], "it is locked; give --move-locked to move it"),
        ("exempt; stopped", [], "it is stopped; give --cold-migrate to move it"),
        ("stopped; licence", ["--cold-migrate"], "it is marked to stay (licence)"),
        ("locked; has a PCI device", [], "it is locked and has a PCI device"),
    ],
)
def test_a_drain_gives_the_reasons_that_are_left(vbp, reason, flags, said):
    status, _, err = vbp("consolidate", "--drain=a", *flags, vms=f"{VMS}x,1,a,{reason}\n")
    assert status == 1 and f"stays on 'a': {said}\n" in err


def test_an_exempt_vm_is_not_evicted_for_the_drain_of_another_host(vbp):
    def drain(reason):
        vms = f"{VMS}x,6,a,\ny,4,b,{reason}\nz,4,c,licence\n"
        return vbp("consolidate", "--drain=a", hosts=HOSTS + "c,8,\n", vms=vms)[0]

    assert (drain(""), drain("exempt")) == (0, 1)


def test_no_flag_moves_a_vm_that_stays_without_a_reason(vbp):
    vms = "name,vcpus,host,movable\nx,1,a,false\n"
    assert vbp("consolidate", "--drain=a", "--cold-migrate", "--move-locked", vms=vms)[0] == 1


@pytest.mark.parametrize(
    ("words", "vms"),
    [
        (["consolidate", "--drain=a", "--failures=0"], FULL),
        (["consolidate"], FULL),
        (["capacity"], FULL),
        (["pack"], FULL + "new,6,,\n"),
    ],
)
def test_only_the_parked_hosts_that_would_help_are_named(vbp, words, vms):
    small = HOSTS + "small,4,parked\nbroken,8,down\n"
    _, out, err = vbp(*words, hosts=small, vms=vms)
    assert "Parked: 1" in out and "waking" not in err
    err = vbp(*words, hosts=small + "large,8,parked\n", vms=vms)[2]
    assert "waking the parked host 'large' would" in err


def test_a_parked_host_that_is_drained_is_no_remedy(vbp):
    err = vbp("consolidate", "--drain=a", "--drain=c", hosts=HOSTS + "c,8,parked\n")[2]
    assert "hosts at risk" in err and "waking" not in err


def test_a_replay_uses_parked_hosts_but_no_broken_ones(vbp):
    vms = "vcpus,count\n8,3\n"
    assert vbp("simulate", "--policy=best-fit", hosts=HOSTS + "c,8,parked\n", vms=vms)[0] == 0
    assert vbp("simulate", "--policy=best-fit", hosts=HOSTS + "c,8,down\n", vms=vms)[0] == 1


def test_the_report_tells_parked_hosts_from_broken_ones(vbp, tmp_path):
    vbp("capacity", f"--report={tmp_path}/page.html", hosts=HOSTS + "c,8,parked\nd,8,down\n")
    page = (tmp_path / "page.html").read_text()
    assert "c <small>parked</small>" in page and "d <small>down</small>" in page
    assert "waking 1 parked host makes more room" in page


@pytest.mark.parametrize("failures", ["1", "2"])
def test_the_vms_of_a_governed_host_stay_and_need_no_failover_room(vbp, failures):
    hosts, vms = HOSTS + "c,8,\nr,64,reserved\n", VMS + "x,2,a,\nbig,32,r,\nsmall,1,r,\n"
    options = ["--format=json", "--failures", failures]
    plan = json.loads(vbp("consolidate", "--drain=r", *options, hosts=hosts, vms=vms)[1])
    assert (plan["moves"], plan["hosts_at_risk"]) == ([], [])
    assert plan["staying"][0]["reason"] == "another service governs its host (reserved)"
    [flavor] = json.loads(vbp("capacity", *options, hosts=hosts, vms=vms)[1])["flavors"]
    assert flavor["fits"] == {"1": 7, "2": 3}[failures]


def test_a_flag_overrules_its_reason_and_both_survive_writing(vbp, tmp_path):
    hosts = "name,vcpus,enabled,unavailable\na,8,true,parked\nb,8,,Bare metal\nc,8,false,\n"
    vms = "name,vcpus,host,movable,stay_reason\nx,1,a,true,stopped\ny,1,a,,locked\n"
    vbp("pack", hosts=hosts, vms=vms)
    inventory = tables.read(tmp_path / "hosts.csv", tmp_path / "vms.csv")
    for each in (inventory, tables.read(*table_writer.write(tmp_path / "again", inventory))):
        assert each.hosts.enabled.tolist() == [True, False, False]
        assert each.hosts.unavailable == ["", "bare-metal", ""]
        assert each.vms.movable.tolist() == [True, False]
        assert each.vms.stay_reasons == ["stopped", "locked"]


def test_an_unknown_state_of_a_host_is_refused(vbp):
    status, _, err = vbp("pack", hosts=HOSTS + "c,8,parkd\n")
    assert status == 2 and "is not one of parked, disabled" in err
