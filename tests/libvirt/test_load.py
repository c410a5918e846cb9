"""Measured load, from real guests through a real exporter and a real Prometheus."""

import contextlib
import csv
import time

import pytest
import requests

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B
from tools.cloud import catalog, layout, libvirt_host, processes, prometheus

WATCHED_S = 30


@pytest.fixture
def busy(cloud):
    """A guest on A that uses a whole CPU, which later tests need."""
    image = catalog.connect().image.find_image(catalog.BUSY_IMAGE).id
    uuid = cloud.boot("guest", name="busy", host=A, imageRef=image)["id"]
    guests.wait_for_boot(uuid)
    yield uuid
    cloud.delete([uuid])


@contextlib.contextmanager
def monitoring(folder):
    targets = [f"127.0.0.1:{port}" for port in layout.free_ports(2)]
    with contextlib.ExitStack() as stack:
        for host, target in zip((A, B), targets):
            stack.enter_context(
                prometheus.exporting(folder, libvirt_host.socket_path(host), target)
            )
        yield "http://" + stack.enter_context(prometheus.running(folder, targets=targets))


def has_scraped(url, uuid):
    with requests.Session() as session:
        session.trust_env = False
        return uuid in session.get(f"{url}/api/v1/label/uuid/values").json()["data"]


def cpu_time_s(uuid):
    with guests.domain_of(uuid) as (_, domain):
        return domain.info()[4] / 1e9


def test_a_snapshot_has_the_load_of_a_busy_and_an_idle_guest_and_a_round_knows_the_hot_host(
    cloud, busy, tmp_path
):
    [idle] = steps.boot(cloud, idle=A)
    with monitoring(tmp_path) as url:
        processes.wait_for("the first scrape", lambda: has_scraped(url, busy))
        begun_s, before_s = time.monotonic(), cpu_time_s(busy)
        steps.plan_by_hand(tmp_path, (idle, A, B))
        assert steps.apply(tmp_path).returncode == 0
        time.sleep(WATCHED_S)
        ran = commands.run("vbp", "snapshot", tmp_path, "--prometheus", url)
        # On a busy machine the guest gets less than it wants, so libvirt says what is true.
        true = (cpu_time_s(busy) - before_s) / (time.monotonic() - begun_s)
        settings = f"prometheus_url = {url}\nmax_load = {true / 2:.3f}\n"
        previewed = steps.optimize(tmp_path, "--once", "--dry-run", settings=settings)

    assert ran.returncode == 0 and "no data" not in ran.stderr
    hosts, load = (
        list(csv.DictReader((tmp_path / name).read_text("utf-8-sig").splitlines()))
        for name in ("hosts.csv", "load.csv")
    )
    assert {row["physical_cpus"] for row in hosts} == {"1"}
    last = load[-1]  # it covers five minutes, and so all that was watched
    assert float(last[busy]) == pytest.approx(true, rel=0.3)
    assert float(last[idle]) < true / 3
    assert f"still over max_load: {A}" in previewed.stderr
