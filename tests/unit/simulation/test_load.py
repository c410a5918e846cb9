"""``vbp simulate --load``, checked from what the command prints."""

import numpy as np
import pytest

from tests.unit.loads import loaded
from vbp_scheduler.simulation.known_load import KnownLoad

HOSTS = "count,vcpus,ram_gb,physical_cpus\n4,32,64,8\n"
TOGETHER = "name,vcpus,ram_gb,host\na,8,8,host-0\nb,8,8,host-0\n"
HOURLY = ("--policy", "best-fit", "--optimize-every", 3600)


def table(times, **series):
    """Make a load table. Each series is a list, or one figure for all times."""
    columns = np.broadcast_arrays(times, *series.values())
    rows = (",".join(f"{cell:.10g}".replace("nan", "") for cell in row) for row in zip(*columns))
    return "\n".join([",".join(["time_s", *series]), *rows]) + "\n"


def test_the_replay_lasts_as_long_as_the_load_and_history_is_not_judged(simulate):
    load = table([-3600, 0, 3600, 7200], a=[8, 5, 2, 2], b=[8, 5, 3, 3])
    result = simulate(TOGETHER, "--policy=vbp", hosts=HOSTS, load=load)
    assert (result["host_hours"], result["mean_hosts"]) == (3, 1)
    assert result["unserved_cpu_share"] == 2 / 20
    assert any("leaves 10% of the CPU demand unserved" in line for line in result["warnings"])


def test_a_vm_counts_only_while_it_runs(simulate):
    """For 250 s the two ask for 12 CPUs of 8. In all they ask for 6 * (1,000 + 250)."""
    vms = "name,vcpus,ram_gb,start_s,lifetime_s\na,8,8,0,1000\nb,8,8,100,250\n"
    result = simulate(vms, hosts=HOSTS, load=table(range(0, 1500, 300), a=6, b=6))
    shares = {row["policy"]: row["unserved_cpu_share"] for row in result["policies"]}
    assert shares["best-fit"] == shares["nova-stack"] == pytest.approx(4 * 250 / 7500)
    assert shares["nova-spread"] == 0


def test_one_figure_for_each_vm_will_do(simulate):
    vms = "vcpus,ram_gb,cpu_used\n8,8,6\n8,8,4\n"
    assert simulate(vms, "--policy=best-fit", hosts=HOSTS)["unserved_cpu_share"] == 0.2


def test_history_alone_does_not_pass_for_no_unserved_cpu(simulate):
    result = simulate(TOGETHER, "--policy=vbp", hosts=HOSTS, load=table([-600, -300], a=8, b=8))
    assert "unserved_cpu_share" not in result
    assert any("unserved CPU is not known" in line for line in result["warnings"])


def test_a_vm_without_samples_is_estimated_and_one_that_ran_briefly_is_not(simulate):
    vms = "name,vcpus,ram_gb,start_s,lifetime_s\na,8,8,0,3000\nb,8,8,0,3000\nbrief,1,1,0,300\n"
    times = np.arange(-86400, 3000, 300)
    load = table(times, a=6, brief=np.where(times == 0, 0, np.nan))
    result = simulate(vms, "--policy=best-fit", hosts=HOSTS, load=load)
    assert result["estimated_vms"] == 1
    assert result["unserved_cpu_share"] == pytest.approx(4 / 12)


def test_without_load_a_result_for_overcommitted_hosts_says_that_it_is_blind(simulate):
    def is_blind(policy):
        result = simulate("count,vcpus,ram_gb\n2,8,8\n", "--policy", policy, hosts=HOSTS)
        return any("blind to load" in line for line in result["warnings"])

    assert is_blind("vbp") and not is_blind("nova-spread")


def test_the_report_gives_each_policys_unserved_cpu(simulate, tmp_path):
    load = table([0, 300], a=5, b=5)
    simulate(TOGETHER, "--report", tmp_path / "run.html", hosts=HOSTS, load=load)
    page = (tmp_path / "run.html").read_text()
    assert "Of the CPU demand, 20% goes unserved." in page
    assert "Unserved CPU, nova-spread" in page


def test_cpu_percent_is_the_last_sample_before_now_and_never_above_the_whole():
    load = KnownLoad(loaded([[1, 2, 9], [3, np.nan, 9], [12, 12, 0]]))
    host_of = np.array([0, 0, 1])
    assert load.cpu_percent(host_of, 0) is None
    assert load.cpu_percent(host_of, 600).tolist() == [0.5, 1]
    assert load.cpu_percent(host_of, 601).tolist() == [1, 0]
    assert load.cpu_percent(host_of, 5000) is None


def test_rounds_move_nothing_while_the_load_is_missing(simulate):
    times = np.arange(-3600, 6 * 3600, 300)
    idle = np.where((times > -3000) & (times < 3 * 3600), np.nan, 1)
    vms = TOGETHER.replace("b,8,8,host-0", "b,8,8,host-1")
    result = simulate(vms, *HOURLY, hosts=HOSTS, load=table(times, a=idle, b=idle))
    assert [(move["time_s"], move["reason"]) for move in result["moves"]] == [(14400, "emptying")]
    assert "3 round(s) had no recent load, so moved nothing" in result["warnings"]


APART = "name,vcpus,ram_gb,host\na,8,8,host-0\nb,8,8,host-1\n"
DAY_S = 86400


def moves_of(result):
    return [(move["time_s"], move["reason"]) for move in result["moves"]]


def test_hosts_are_joined_only_if_their_vms_peak_at_different_times(simulate):
    times = np.arange(-DAY_S, 7200, 300)
    by_day, by_night = (np.where((times % DAY_S < DAY_S / 2) == flag, 5, 1) for flag in (1, 0))
    together = simulate(APART, *HOURLY, hosts=HOSTS, load=table(times, a=by_day, b=by_day))
    in_turn = simulate(APART, *HOURLY, hosts=HOSTS, load=table(times, a=by_day, b=by_night))
    assert (moves_of(together), moves_of(in_turn)) == ([], [(3600, "emptying")])


def rising(end_s=4 * 3600):
    """Two VMs have been quiet for a week. From 6,000 s on they ask for 10 CPUs."""
    times = np.arange(-7 * DAY_S, end_s, 300)
    return table(times, a=np.where(times < 6000, 1, 5), b=np.where(times < 6000, 1, 5))


def test_the_first_round_after_a_rise_relieves_the_host(simulate):
    result = simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=rising())
    assert (moves_of(result), result["relief_migrations"]) == ([(7200, "relief")], 1)
    assert result["unserved_cpu_share"] == pytest.approx(2 * 1200 / (2 * 6000 + 10 * 8400))
    assert (result["hosts_used"], result["lower_bound"], result["vcpus_on"]) == (2, 1, 64)


@pytest.mark.parametrize("cpus, minutes, moves", [(7, 10, 0), (7, 15, 1), (9, 5, 1)])
def test_a_spike_is_relieved_if_it_lasts_or_starves_a_vm(simulate, cpus, minutes, moves):
    times = np.arange(-7 * DAY_S, 5400, 300)
    each = np.where((times >= 0) & (times < 60 * minutes), cpus / 2, 1)
    result = simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=table(times, a=each, b=each))
    assert len(result["moves"]) == moves


@pytest.mark.parametrize("idle_vms, moves", [(0, 1), (3, 0)])
def test_only_a_host_with_few_vms_is_emptied_despite_an_old_spike(simulate, idle_vms, moves):
    times = np.arange(-7 * DAY_S, 5400, 300)
    spike = np.where(times == -3 * DAY_S, 5, 1)
    idle = {f"idle-{host}-{k}": host for host in range(2) for k in range(idle_vms)}
    vms = APART + "".join(f"{name},1,1,host-{host}\n" for name, host in idle.items())
    load = table(times, a=spike, b=spike, **dict.fromkeys(idle, 0))
    assert len(simulate(vms, *HOURLY, hosts=HOSTS, load=load)["moves"]) == moves


def test_relief_wakes_a_host_and_moves_as_soon_as_it_is_up(simulate):
    conf = "park = true\nfailures = 0\nspare_hosts = 0\nmin_empty_time = 0\nwake_time = 300"
    result = simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=rising(), conf=conf)
    assert (moves_of(result), result["wakes"]) == ([(7500, "relief")], 1)


@pytest.mark.parametrize("conf", ["max_moves_per_day = 0", "exempt_servers = a,b"])
def test_relief_keeps_the_budget_and_the_exemptions(simulate, conf):
    assert moves_of(simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=rising(), conf=conf)) == []


def test_the_limit_comes_from_the_command_line_or_else_from_the_file(simulate):
    def moves(*options):
        load = table(range(-3600, 7200, 300), a=3.5, b=3.5)
        return len(simulate(TOGETHER, *options, hosts=HOSTS, load=load, conf=conf)["moves"])

    conf = "max_load = 0.9"
    assert (moves(*HOURLY), moves(*HOURLY, "--max-load=0.8")) == (0, 1)


def test_a_round_relieves_one_host_and_empties_another(simulate):
    vms = TOGETHER + "c,1,1,host-1\nd,1,1,host-2\n"
    load = table(range(-3600, 5400, 300), a=5, b=5, c=0.1, d=0.1)
    result = simulate(vms, *HOURLY, hosts=HOSTS, load=load)
    assert moves_of(result) == [(3600, "relief"), (3600, "emptying")]


def test_an_estimate_alone_is_no_reason_for_relief(simulate):
    load = table(range(-3600, 7200, 300), a=5)
    assert moves_of(simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=load)) == []


def test_a_short_daily_peak_does_not_send_a_vm_back_and_forth(simulate):
    """Ten minutes a day are below the 99th percentile, but make a host hot for an hour."""
    times = np.arange(-2 * DAY_S, 3 * DAY_S, 300)
    peaks = np.where(times % DAY_S < 600, 5, 1)
    result = simulate(TOGETHER, *HOURLY, hosts=HOSTS, load=table(times, a=peaks, b=peaks))
    assert moves_of(result) == [(3600, "relief")]


@pytest.mark.parametrize("policy", ["vbp", "nova-spread"])
def test_later_samples_change_no_earlier_decision_and_a_replay_repeats(simulate, policy):
    rng, times, cut_s = np.random.default_rng(0), np.arange(-3600, 12 * 3600, 300), 6 * 3600
    starts = 600 * rng.integers(0, 60, 24)
    rows = (f"v{vm},4,4,{start},{600 * rng.integers(10, 60)}\n" for vm, start in enumerate(starts))
    vms = "name,vcpus,ram_gb,start_s,lifetime_s\n" + "".join(rows)
    series = rng.uniform(0, 4, (24, 1)) * rng.uniform(0.5, 1, (24, len(times)))
    series[(rng.random(series.shape) < 0.1) | (times < starts[:, None])] = np.nan

    def replay(series):
        load = table(times, **{f"v{vm}": row for vm, row in enumerate(series)})
        options = "--policy", policy, "--optimize-every=1800", "--park"
        return simulate(vms, *options, hosts=HOSTS.replace("\n4,", "\n12,"), load=load)

    def until_the_cut(result):
        boots = [row for row, start in zip(result["assignment"], starts) if start <= cut_s]
        return boots, [move for move in result["moves"] if move["time_s"] <= cut_s]

    first, other = replay(series), replay(np.where(times < cut_s, series, 4 - series))
    assert replay(series) == first
    assert until_the_cut(other) == until_the_cut(first)
    assert until_the_cut(first)[1] and other["moves"] != first["moves"]


def test_the_replayed_plugin_passes_over_a_host_that_is_busy_now(simulate):
    vms = "name,vcpus,ram_gb,host,start_s\na,8,8,host-0,0\nb,8,8,,600\n"

    def host_of_b(busy):
        load = table([0, 300, 600], a=[1, busy, 1], b=1)
        return simulate(vms, "--policy=vbp", hosts=HOSTS, load=load)["assignment"][1]["host"]

    assert host_of_b(6) == "host-0" != host_of_b(7)
