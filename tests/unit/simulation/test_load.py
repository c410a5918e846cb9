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
