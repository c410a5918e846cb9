"""The replay with the decisions of ``vbp optimize``, checked from what the command prints."""

import collections
import csv

import numpy as np
import pytest

from tools.generators.churn import HOUR_S, Churn
from vbp_scheduler.optimization.settings import OptimizeSettings
from vbp_scheduler.simulation import replay, trace

# Two hosts fill up. Half of each is gone after 1,000 s, and the rest after 10,000.
HALVES = "vcpus,ram_gb,start_s,lifetime_s\n" + "4,4,0,1000\n4,4,0,10000\n" * 2
HOURLY = ("--policy", "best-fit", "--optimize-every", 3600)


def test_a_round_joins_two_half_empty_hosts(simulate):
    result = simulate(HALVES, *HOURLY)
    assert result["moves"] == [
        {"vm": "vm-1", "source": "host-0", "destination": "host-1", "time_s": 3600}
    ]
    assert [row["host"] for row in result["assignment"]] == ["host-0"] * 2 + ["host-1"] * 2
    assert result["host_hours"] == pytest.approx((3600 + 10000) / 3600)
    assert result["powered_host_hours"] == pytest.approx(4 * 10000 / 3600)
    assert (result["migrations"], result["ram_copied_gb"], result["wakes"]) == (1, 4, 0)


def test_at_equal_times_departures_come_first_then_moves_then_arrivals(simulate):
    vms = HALVES.replace(",1000\n", ",3600\n") + "8,8,3600,100\n"
    result = simulate(vms, *HOURLY, hosts="count,vcpus,ram_gb\n2,8,8\n", conf="failures = 0")
    assert [move["time_s"] for move in result["moves"]] == [3600]
    assert result["assignment"][-1]["host"] == result["moves"][0]["source"]


def test_vms_that_run_from_the_beginning_are_moved_and_the_bound_allows_for_it(simulate):
    vms = "vcpus,ram_gb,host,start_s\n2,2,host-0,0\n2,2,host-1,0\n2,2,host-2,0\n8,8,,4000\n"
    result = simulate(vms, *HOURLY, conf="min_vm_age = 86400")
    assert (len(result["moves"]), result["hosts_used"], result["lower_bound"]) == (2, 3, 3)


def test_side_by_side_it_shows_the_plugin_alone_too(simulate):
    rows = {row["policy"]: row for row in simulate(HALVES, "--optimize-every", 3600)["policies"]}
    assert rows["vbp"]["host_hours"] < rows["vbp, not optimized"]["host_hours"]
    assert rows["vbp, not optimized"]["migrations"] == 0


@pytest.mark.parametrize("wake_time, refused", [(100, 0), (300, 1)])
def test_a_host_takes_vms_only_once_it_is_awake(simulate, wake_time, refused):
    """The first VM takes the only spare host. The check after it wakes another."""
    vms = "vcpus,ram_gb,start_s\n1,1,0\n8,8,5000\n8,8,5200\n"
    options = (*HOURLY, "--park", "--wake-time", wake_time, "--until", 5200)
    result = simulate(vms, *options, conf="failures = 0\nburst_margin = 0", status=refused)
    assert result["unplaced"] == refused
    # Two of four are parked at 600 s. One is woken at 5,010 s, and is powered from then on.
    assert result["powered_host_hours"] * 3600 == pytest.approx(4 * 600 + 2 * 4600 + 190, abs=0.01)


def test_the_report_draws_the_powered_hosts(simulate, tmp_path):
    simulate(HALVES, *HOURLY, "--park", "--report", tmp_path / "run.html")
    page = (tmp_path / "run.html").read_text()
    assert "best-fit, powered" in page
    assert "with 1 migration." in page and "No VM is refused." in page


@pytest.mark.parametrize(
    "options, message",
    [(["--park"], "need --optimize-every"), (["--optimize-every", 0.001], "too long for a round")],
)
def test_options_that_make_no_sense_are_refused(simulate, options, message):
    assert message in simulate(HALVES, *options, status=2)


@pytest.mark.parametrize("seed", range(3))
def test_printed_moves_keep_every_rule_and_add_up_to_the_printed_hours(simulate, seed):
    rng, rows = np.random.default_rng(seed), []
    for number in range(150):
        group = rng.choice(["", "", "", "apart-1", "apart-2"])
        size = int(rng.choice([1, 2, 4]))
        times = 300 * rng.integers(0, 60), 300 * rng.integers(1, 30)
        zone = rng.choice(["", "a", "b"])
        rows.append([f"v{number}", size, size, *times, zone, group, group and "anti-affinity"])
    header = "name,vcpus,ram_gb,start_s,lifetime_s,zone,group,policy\n"
    text = header + "".join(",".join(map(str, row)) + "\n" for row in rows)
    hosts = "name,count,vcpus,ram_gb,zone\na,20,8,8,a\nb,20,8,8,b\n"
    conf = "min_vm_age = 900\nmove_pause = 4000\nmax_moves_per_round = 5\nmax_moves_per_day = 14"
    result = simulate(text, "--policy=best-fit", "--optimize-every=1800", hosts=hosts, conf=conf)

    vms = {row["name"]: row for row in csv.DictReader(text.splitlines())}
    events = [(move["time_s"], 1, move["vm"], move["destination"]) for move in result["moves"]]
    for row in result["assignment"]:
        start, life = (int(vms[row["vm"]][key]) for key in ("start_s", "lifetime_s"))
        events += [(start, 2, row["vm"], row["host"]), (start + life, 0, row["vm"], None)]
    host_of, moved_at, seconds, last = {}, {}, 0, 0
    for time, kind, vm, host in sorted(events, key=lambda event: event[:2]):
        seconds, last = seconds + (time - last) * len(set(host_of.values()) - {None}), time
        if kind == 1:
            assert host_of[vm] and time - int(vms[vm]["start_s"]) >= 900
            assert time - moved_at.get(vm, -4000) >= 4000
            moved_at[vm] = time
        host_of[vm] = host
        there = [vms[name] for name, other in host_of.items() if host and other == host]
        groups = [row["group"] for row in there if row["group"]]
        assert sum(int(row["vcpus"]) for row in there) <= 8 and len(groups) == len(set(groups))
        assert all(host.startswith(row["zone"]) for row in there)
    assert result["host_hours"] == pytest.approx(seconds / 3600)
    assert 8 < len(result["moves"]) <= 14
    assert max(collections.Counter(move["time_s"] for move in result["moves"]).values()) <= 5


def test_no_decision_depends_on_the_future():
    inventory = Churn(60, HOUR_S, 1.5, 0.5, hosts=((20, 32, 128),)).make(hours=5, seed=0)
    settings, cut_s = OptimizeSettings(park=True, failures=0), 3 * HOUR_S

    def early():
        ran = replay.run(
            inventory, "best-fit", trace.Trace(inventory.vms, cut_s), optimize=settings
        )
        made = ran.optimized
        return made.vm[made.time_s <= cut_s].tolist(), made.powered.host_hours

    before = early()
    inventory.vms.lifetime_s[inventory.vms.start_s + inventory.vms.lifetime_s > cut_s] *= 7
    inventory.vms.demand[inventory.vms.start_s > cut_s] //= 2
    assert before[0] and early() == before


@pytest.mark.parametrize("enabled, powered", [("true", 1), ("false", 2)])
def test_a_host_stays_on_for_the_vms_of_a_disabled_host(simulate, enabled, powered):
    hosts = f"name,vcpus,ram_gb,enabled\na,8,8,{enabled}\nb,8,8,true\nc,8,8,true\n"
    vms = "vcpus,ram_gb,host,start_s,lifetime_s\n8,8,a,0,360000\n"
    conf = "failures = 0\nspare_hosts = 0\nburst_margin = 0\nmin_empty_time = 0"
    result = simulate(vms, *HOURLY, "--park", hosts=hosts, conf=conf)
    assert result["powered_host_hours"] == pytest.approx(100 * powered, rel=0.01)


def test_the_reserve_of_a_replay_counts_racks_as_the_option_or_the_file_says(simulate):
    def powered(*options, **conf):
        hosts = "name,vcpus,ram_gb,rack\n" + "".join(f"h{k},8,8,r{k // 3}\n" for k in range(9))
        vms = "vcpus,ram_gb,host,movable\n" + "".join(f"8,8,h{k},false\n" for k in range(3))
        options = (*HOURLY, "--park", "--until=36000", *options)
        return round(simulate(vms, *options, hosts=hosts, **conf)["powered_host_hours"] / 10)

    assert powered() == 4
    assert powered("--failure-domain=rack") == powered(conf="failure_domain = rack") == 6
    assert powered("--failure-domain=rack", "--failures=2") == 9


def test_max_fill_binds_the_rounds_but_not_novas_boots(simulate):
    assert len(simulate(HALVES, *HOURLY, "--max-fill=0.9")["moves"]) == 0
    assert simulate(HALVES, *HOURLY, "--max-fill=0.5")["hosts_used"] == 2
