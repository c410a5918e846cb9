"""Each exporter's form gives the true load, whatever happened to the counters."""

import numpy as np
import pytest

from tests.prometheus import histories
from tests.prometheus.histories import CHANGE_S, HOUR_S, NOW_S, START_S, counter
from tools.cloud import prometheus
from vbp_scheduler.cli import main

NAMES = ["steady", "idle", "rising", "moved", "restarted", "twice", "new", "unseen", "silent"]


def eventful(form, **pace):
    event_s = CHANGE_S + 100
    unseen = [s for s in counter(1, **pace) if not CHANGE_S < s[0] < CHANGE_S + HOUR_S]
    before, after = counter(3, end_s=event_s, **pace), counter(3, start_s=event_s, **pace)
    return {
        **form(0, "a", counter(2, **pace)),
        **form(1, "a", counter(0, **pace)),
        **form(2, "a", counter((0.5, 3.5), **pace)),
        **form(3, "a", before),
        **form(3, "b", after),
        **form(4, "a", before + after),
        **form(5, "a", counter(1.5, **pace)),
        **form(5, "a", counter(1.5, **pace), job="again"),
        **form(6, "a", after),
        **form(7, "a", unseen),
        **form(99, "a", counter(4, **pace)),  # of another cloud
    }


@pytest.mark.parametrize(
    ("form", "pace", "source"),
    [
        (histories.debian, {"scrape_s": 15}, "Debian's"),
        (histories.debian, {"scrape_s": 140}, "Debian's"),
        (histories.inovex, {"scrape_s": 60}, "inovex's"),
        (histories.with_meta, {"scrape_s": 60}, "a libvirt exporter"),
        (histories.ceilometer, {"scrape_s": 300}, "Ceilometer"),
        (histories.ceilometer, {"scrape_s": 30, "poll_s": 300}, "Ceilometer"),
        (histories.ceilometer, {"scrape_s": 30, "poll_s": 600}, "Ceilometer"),
    ],
)
def test_the_exporter_is_found_and_gives_the_true_load(
    cloud, snapshot, tmp_path, form, pace, source
):
    histories.add_servers(cloud, NAMES)
    prometheus.backfill(tmp_path, eventful(form, **pace))
    with prometheus.running(tmp_path) as address:
        taken = snapshot(f"http://{address}")

    assert source in taken.out and "stale" not in taken.err
    assert "no data for 1 of 9 servers" in taken.err and "silent" not in taken.cpus
    times_s, cpus = taken.times_s, taken.cpus
    assert set(np.diff(times_s)) == {300}
    assert times_s[0] < START_S + 600 and times_s[-1] > NOW_S - 1200
    inner = (times_s > START_S + 600) & (times_s < NOW_S - 1200)
    for name, true in {"steady": 2, "idle": 0, "moved": 3, "restarted": 3, "twice": 1.5}.items():
        assert cpus[name][inner] == pytest.approx(true, abs=0.01), name
    before, after = inner & (times_s < CHANGE_S - 600), inner & (times_s > CHANGE_S + 600)
    assert cpus["rising"][before] == pytest.approx(0.5)
    assert cpus["rising"][after] == pytest.approx(3.5)
    # What was not measured is a gap, and is never a low figure.
    assert np.isnan(cpus["new"][before]).all() and np.nanmin(cpus["new"]) == pytest.approx(3)
    assert np.isnan(cpus["unseen"][inner]).sum() >= 10
    assert np.nanmin(cpus["unseen"]) == pytest.approx(1)


def test_one_exporter_fills_the_gaps_of_another_and_plans_read_the_table(cloud, snapshot, tmp_path):
    histories.add_servers(cloud, ["both", "switched", "gone"])
    cloud.delete(histories.server_id(2))
    history = {
        **histories.debian(0, "a", counter(2)),
        **histories.ceilometer(0, "a", counter(2)),
        **histories.ceilometer(1, "a", counter(1, end_s=CHANGE_S)),
        **histories.inovex(1, "a", counter(1, start_s=CHANGE_S - 600)),
        **histories.debian(2, "a", counter(3)),
    }
    prometheus.backfill(tmp_path, history)
    with prometheus.running(tmp_path) as address:
        taken = snapshot(f"http://{address}/graph", "--history", 0.2)
    for name, true in {"both": 2, "switched": 1, "gone": 3}.items():
        assert taken.cpus[name][1:] == pytest.approx(true)
    files = [f"--{name}={taken.folder / name}.csv" for name in ("hosts", "load")]
    assert main.main(["consolidate", *files, f"--vms={taken.folder}/vms.csv", "--failures=0"]) == 0
    assert main.main(["simulate", *files, f"--vms={taken.folder}/workload.csv"]) == 0


def test_a_query_of_ones_own_is_matched_by_id_or_name_and_checked(cloud, snapshot, tmp_path):
    histories.add_servers(cloud, ["web", "db"])
    history = {
        f'own{{vm="{histories.server_id(0)}",name="web",on="a"}}': counter(1, end_s=CHANGE_S),
        f'own{{vm="{histories.server_id(0)}",name="web",on="b"}}': counter(1, start_s=CHANGE_S),
        f'own{{vm="{histories.server_id(1)}",name="db",on="a"}}': counter((0.5, 3.5)),
    }
    prometheus.backfill(tmp_path, history)
    with prometheus.running(tmp_path) as address:

        def ask(query, status=0):
            return snapshot(f"http://{address}", "--prometheus-query", query, status=status)

        assert "query of your own" in snapshot(f"http://{address}", status=2).err
        for query in ("rate(own[5m])", "sum by (name) (rate(own[5m]))"):
            taken = ask(query)
            assert taken.cpus["web"][1:] == pytest.approx(1, abs=0.03)
            assert taken.cpus["db"][abs(taken.times_s - CHANGE_S + 150) < 300].tolist() == [
                0.5,
                3.5,
            ]
        written = {path: path.read_bytes() for path in taken.folder.iterdir()}
        for query, message in {
            "rate(own[5m]) * 100": "not percent",
            "-rate(own[5m])": "below 0",
            "sum(rate(own[5m]))": "has a server's id in a label",
            "missing": "gives no series",
            "rate(own": "parse error",
        }.items():
            assert message in ask(f" {query}", status=2).err
    assert "cannot reach Prometheus" in snapshot(f"http://{address}", status=2).err
    assert {path: path.read_bytes() for path in taken.folder.iterdir()} == written


def test_load_that_ended_hours_ago_is_written_with_a_warning(cloud, snapshot, tmp_path):
    histories.add_servers(cloud, ["vm"])
    prometheus.backfill(tmp_path, histories.debian(0, "a", counter(2, end_s=CHANGE_S)))
    with prometheus.running(tmp_path) as address:
        taken = snapshot(f"http://{address}")
    assert "the load is stale" in taken.err and taken.times_s[-1] == CHANGE_S - 300
