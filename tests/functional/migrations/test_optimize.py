"""``vbp optimize`` on real Nova. Each run is a restart: it knows only what the cloud tells it."""

import contextlib
import socket
import threading
import urllib.request

import pytest
import webob.exc

from tests.functional.migrations.commands import raising, wait_for
from tools.nova_in_process import settings
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.service import lock, loop, metrics, preview
from vbp_scheduler.optimization.service.journal import Journal

AT_ONCE = "min_vm_age = 0\nmin_empty_time = 0\nburst_margin = 0\ncheck_interval = 0.5\n"
REPORTING = settings.DEFAULTS + "[DEFAULT]\nreport_interval = 2\n"


def configure(operator, conf):
    """The power commands note their arguments, a line for each."""
    folder = operator.folder
    (folder / "power").write_text(f'#!/bin/sh\necho "$#: $1 $2" >> {folder}/power.log\n')
    (folder / "power").chmod(0o755)
    (folder / "power.log").write_text("")
    commands = "".join(f"power_{how}_command = {folder}/power {how}\n" for how in ("on", "off"))
    text = f"[optimize]\nlock_url = file://{folder}/locks\n{AT_ONCE}{commands}{conf}\n"
    (folder / "vbp.conf").write_text(text)
    return str(folder / "vbp.conf")


def optimize(operator, *flags, conf="", status=0):
    path = configure(operator, conf)
    ran = operator.vbp("optimize", "--os-cloud", "nova", "--config-file", path, *flags)
    assert ran.status == status, ran
    return ran


def switched(operator):
    return sorted((operator.folder / "power.log").read_text().splitlines())


def disabled(operator):
    services = operator.cloud.api.get_services(binary="nova-compute")
    off = [service for service in services if service["status"] == "disabled"]
    return {service["host"]: service["disabled_reason"].partition(" since")[0] for service in off}


def disable(operator, host, reason):
    [service] = operator.cloud.api.get_services(binary="nova-compute", host=host)
    operator.cloud.api.put_service(service["id"], {"status": "disabled", "disabled_reason": reason})


PARKED = "vbp optimize: parked"


def test_hosts_are_drained_parked_woken_and_all_brought_back(operate):
    operator = operate("abcde", conf=REPORTING)
    operator.boot("small", "a")
    operator.boot("large", "b", vcpus=4)
    operator.boot("other", "b")
    disable(operator, "e", "new fans")

    said = optimize(operator, "--once", "--dry-run", conf="park = true").out
    assert "small: a -> b: would be moved" in said and said.count("would be parked") == 2
    assert (operator.attempts(), disabled(operator), switched(operator)) == (
        0,
        {"e": "new fans"},
        [],
    )

    said = optimize(operator, "--once", conf="park = true").out
    assert set(operator.places().values()) == {"b"}
    parked = sorted(disabled(operator).keys() - {"e"})
    assert [disabled(operator)[host] for host in parked] == [PARKED] * 2
    assert switched(operator) == [f"2: off {host}" for host in parked]
    assert "Hosts: 1 in use, 1 standby, 2 parked, 1 unavailable." in said

    [spare] = set("acd") - set(parked)
    operator.boot("new", spare, vcpus=8)
    optimize(operator, "--once")
    [woken] = set(parked) - disabled(operator).keys()
    assert switched(operator) == [f"2: on {woken}"]

    assert "No host is parked" in optimize(operator, "--wake-all").out
    assert disabled(operator) == {"e": "new fans"}
    operator.assert_nothing_leaked()


def test_ages_budgets_pauses_and_exemptions_are_read_from_the_cloud(operate):
    operator = operate("abcd")
    for host in "abc":
        operator.boot(f"on-{host}", host)
    operator.boot("tagged", "d", tags=["vbp-exempt"])
    operator.cloud.add_aggregate("our lab", ["c"])

    def moves(conf):
        before = operator.attempts()
        optimize(operator, "--once", conf=f"failures = 0\n{conf}")
        return operator.attempts() - before

    assert moves("min_vm_age = 3600") == 0
    assert moves("exempt_servers = on-a,on-b\nexempt_aggregates = our lab") == 0
    assert moves("exempt_aggregates = our lab\nexempt_servers = on-b\nmax_moves_per_day = 1") == 1
    assert moves("max_moves_per_day = 1") == 0
    # The server that moved is left alone on its host, and is the only one that may move.
    beside = "tagged" if operator.places()["on-a"] == "d" else "on-b"
    operator.delete(beside)
    assert moves("exempt_servers = on-b,on-c") == 0
    assert moves("exempt_servers = on-b,on-c\nmove_pause = 0") == 1
    assert disabled(operator) == {}


def test_a_host_that_was_just_emptied_or_holds_a_leak_is_not_parked(operate):
    operator = operate("abc")
    operator.boot("gone", "a")
    operator.delete("gone")
    operator.cloud.placement.allocate(operator.cloud.uuid["b"], VCPU=1)
    conf = "park = true\nfailures = 0\nspare_hosts = 0\n"
    optimize(operator, "--once", conf=f"{conf}min_empty_time = 3600")
    assert disabled(operator) == {}
    assert "b is never parked" in optimize(operator, "--once", conf=conf).err
    assert disabled(operator) == {"a": PARKED, "c": PARKED}


def test_what_a_killed_run_left_half_done_is_finished(operate):
    operator = operate("abcd", conf=REPORTING)
    operator.boot("raced", "a")
    for host, state in zip("abc", ("parked", "parked", "waking")):
        disable(operator, host, f"vbp optimize: {state} since 2026-01-01T00:00:00Z")
    optimize(operator, "--once", conf="park = true\nspare_hosts = 2")
    assert disabled(operator) == {"b": PARKED}
    assert switched(operator) == ["2: off b", "2: on a", "2: on c"]


def test_a_second_copy_does_nothing(operate):
    operator = operate("ab")
    with lock.Lock(f"file://{operator.folder}/locks", Api("nova").cloud_id) as held:
        assert held.take()
        for flag in ("--once", "--wake-all"):
            assert "another copy" in optimize(operator, flag, conf="park = true", status=1).err
        assert disabled(operator) == {}


@contextlib.contextmanager
def service(operator, conf):
    """Run the loop in a thread, until it loses its lock."""
    journal, has_lock = Journal(print), [True]
    chosen = options.load([configure(operator, conf)])
    thread = threading.Thread(
        target=loop.Loop(Api("nova"), chosen, journal, lambda: has_lock[0]).run
    )
    thread.start()
    try:
        yield journal
    finally:
        has_lock[0] = False
        thread.join()


def test_the_service_rides_out_an_outage_wakes_a_host_between_reviews_and_serves_metrics(operate):
    operator = operate("abcd", conf=REPORTING)
    operator.boot("first", "a", vcpus=6)
    operator.cloud.flavor(4, 512)
    operator.cloud.flavor(1, 512, specs={"resources:VGPU": "1"})
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    conf = f"park = true\nreview_interval = 9000\nmetrics_port = {port}"
    with service(operator, conf) as journal, metrics.served(journal, "127.0.0.1", port):
        wait_for(lambda: len(switched(operator)) == 2 and "hosts_lower_bound" in journal.gauges)
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        lines = direct.open(f"http://127.0.0.1:{port}/metrics").read().decode().splitlines()
        shown = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        expected = {
            'vbp_hosts{state="in_use"}': 1,
            'vbp_hosts{state="standby"}': 1,
            'vbp_hosts{state="parked"}': 2,
            "vbp_hosts_lower_bound": 1,
            "vbp_failover_holds": 1,
            'vbp_flavor_fits{flavor="flavor-1"}': 4,  # two hosts: the third is for failover
            'vbp_flavor_fits{flavor="flavor-2"}': 0,
            'vbp_migrations_total{result="moved"}': 0,
        }
        assert {name: float(shown[name]) for name in expected} == pytest.approx(expected)

        operator.cloud.front.intercept = lambda request: webob.exc.HTTPServiceUnavailable()
        [spare] = set("bcd") - disabled(operator).keys()
        operator.boot("second", spare, vcpus=6)
        wait_for(lambda: journal.failures["check"])
        operator.cloud.front.intercept = lambda request: None
        wait_for(lambda: len(disabled(operator)) == 1)


def test_a_damaged_server_halts_every_later_round_but_not_the_waking_of_hosts(operate):
    operator = operate("abcde", conf=REPORTING)
    for name, host, vcpus in [("x", "a", 1), ("y", "b", 1), ("z", "c", 3), ("w", "c", 2)]:
        operator.boot(name, host, vcpus)
    for host in "ab":
        operator.cloud.drivers[host].post_live_migration = raising(RuntimeError("no Neutron"))
    conf = "parallel_migrations = 1\nmove_pause = 0\nspare_hosts = 4"
    assert "halted" in optimize(operator, "--once", conf=conf, status=1).err
    assert operator.attempts() == 1

    for host in "ab":
        del operator.cloud.drivers[host].post_live_migration
    disable(operator, "e", f"{PARKED} since 2020-01-01T00:00:00Z")
    assert "vbp optimize --resume" in optimize(operator, "--once", conf=conf, status=1).err
    assert (operator.attempts(), disabled(operator)) == (1, {})
    journal = Journal(print)
    preview.show(Api("nova"), options.load([configure(operator, conf)]), journal)
    shown = {m.name: m.samples for m in metrics.Collector(journal).collect()}
    assert shown["vbp_migrations_halted"][0].value == 1

    assert "has not been repaired" in optimize(operator, "--resume").err
    optimize(operator, "--once", conf=conf)
    assert operator.attempts() > 1


def test_a_halt_that_nova_will_not_record_still_shows_in_the_metric(operate):
    operator = operate("abc")
    for host in "ab":
        operator.boot(f"on-{host}", host)
        operator.cloud.drivers[host].post_live_migration = raising(RuntimeError("no Neutron"))
    operator.cloud.front.intercept = lambda request: (
        webob.exc.HTTPForbidden()
        if request.method == "POST" and "/os-aggregates" in request.path
        else None
    )
    with service(operator, "") as journal:
        wait_for(lambda: journal.gauges.get("migrations_halted"))
    assert (operator.attempts(), operator.notes("vbp-migrations")) == (1, {})


def test_stopped_servers_are_drained_only_with_cold_migrate(operate):
    operator = operate("abc")
    operator.boot("off", "a"), operator.boot("pinned", "b", vcpus=4)
    operator.act("off", "os-stop", "SHUTOFF")
    operator.act("pinned", "lock")
    optimize(operator, "--once")
    assert operator.attempts() == 0
    optimize(operator, "--once", conf="cold_migrate = true")
    assert (operator.places()["off"], operator.server("off")["status"]) == ("b", "SHUTOFF")
    operator.assert_nothing_leaked()
