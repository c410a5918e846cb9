"""``vbp optimize`` on real Nova, with measured load, racks and ceilings."""

import collections
import http.server
import json
import threading
import time
import urllib.parse

import pytest

from tests.functional.migrations.commands import wait_for
from tests.functional.migrations.test_optimize import (
    PARKED,
    REPORTING,
    disable,
    disabled,
    optimize,
    service,
    switched,
)

PARKED_LONG_AGO = f"{PARKED} since 2020-01-01T00:00:00Z"


class StandIn(http.server.ThreadingHTTPServer):
    """Answers any range query with each server's ``cpus``. tests/prometheus has a real one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Answer)
        self.cpus, self.age_s, self.starts = {}, 0, []
        self.answers = threading.Event()
        self.answers.set()
        url = f"http://127.0.0.1:{self.server_port}"
        self.conf = f"prometheus_url = {url}\nprometheus_query = cpus\nfailures = 0\n"


class Answer(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        asked = dict(urllib.parse.parse_qsl(self.path.partition("?")[2]))
        start, end, step = (int(asked[key]) for key in ("start", "end", "step"))
        self.server.starts.append(start)
        self.server.answers.wait()
        times = range(start, min(end, int(time.time() - self.server.age_s)) + 1, step)
        result = [
            {"metric": {"name": name}, "values": [[at, str(cpus)] for at in times]}
            for name, cpus in self.server.cpus.items()
            if times
        ]
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps({"status": "success", "data": {"result": result}}).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def prometheus(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with StandIn() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.answers.set()
        server.shutdown()


def test_a_hot_host_is_relieved_by_waking_another_and_is_not_filled_again(operate, prometheus):
    operator = operate("abc", conf=REPORTING)
    prometheus.cpus = {"web": 3.9, "db": 3.9}  # each host has 8, and so a limit of 6.4
    for name in prometheus.cpus:
        operator.boot(name, "a", vcpus=4)
    for host in "bc":
        disable(operator, host, PARKED_LONG_AGO)
    conf = f"{prometheus.conf}park = true\nspare_hosts = 0\nmove_pause = 0\n"

    said = optimize(operator, "--once", "--dry-run", conf=conf).out
    assert "over max_load (a)" in said and said.count("would be woken, as room to relieve") == 1
    assert "Not drained, since it was over max_load: a" in said
    assert (operator.attempts(), len(disabled(operator))) == (0, 2)

    said = optimize(operator, "--once", conf=conf).out
    [woken] = set(operator.places().values()) - {"a"}
    assert f"2: on {woken}" in switched(operator) and len(disabled(operator)) == 1
    assert "to relieve a)" in said and "emptied" not in said

    optimize(operator, "--once", conf=conf)
    assert operator.attempts() == 1
    operator.assert_nothing_leaked()


def test_stale_or_missing_load_stops_the_drains_but_not_the_waking(operate, prometheus):
    operator = operate("abc", conf=REPORTING)
    prometheus.cpus, prometheus.age_s = {"on-a": 0.1, "on-b": 0.1}, 3600
    for host in "ab":
        operator.boot(f"on-{host}", host)
    disable(operator, "c", PARKED_LONG_AGO)
    assert "stale" in optimize(operator, "--once", conf=prometheus.conf, status=1).err
    assert (operator.attempts(), disabled(operator)) == (0, {})

    prometheus.cpus, prometheus.age_s = {}, 0
    assert "no series" in optimize(operator, "--once", conf=prometheus.conf, status=1).err
    assert operator.attempts() == 0

    prometheus.cpus = {"on-a": 0.1}
    assert "no data for 1 of 2" in optimize(operator, "--once", conf=prometheus.conf).out
    assert operator.attempts() == 1


def test_a_hanging_prometheus_delays_no_wake_and_a_week_is_read_only_once(operate, prometheus):
    operator = operate("abc", conf=REPORTING)
    prometheus.cpus = {"first": 7}
    operator.boot("first", "a", vcpus=8)
    disable(operator, "c", PARKED_LONG_AGO)
    prometheus.answers.clear()
    with service(operator, f"{prometheus.conf}review_interval = 1\ninterval = 1") as journal:
        wait_for(lambda: prometheus.starts)
        operator.boot("second", "b", vcpus=8)
        wait_for(lambda: not disabled(operator))
        assert len(prometheus.starts) == 1
        prometheus.answers.set()
        wait_for(lambda: "hot_hosts" in journal.gauges)
        assert journal.gauges["hot_hosts"] >= 1 and not journal.gauges["load_missing"]
        first_reading = len(prometheus.starts)
        wait_for(lambda: len(prometheus.starts) > first_reading + 2)
    week_s = 7 * 86_400
    assert min(prometheus.starts[first_reading:]) > prometheus.starts[0] + week_s - 3600


def test_parking_keeps_room_for_a_rack_and_waits_until_every_host_has_one(operate):
    operator = operate("abcdef")
    for host in "ab":
        operator.boot(f"on-{host}", host, vcpus=8)
    for rack, hosts in {"r1": "abc", "r2": "de"}.items():
        operator.cloud.add_aggregate(rack, list(hosts), rack=rack)
    conf = "park = true\nspare_hosts = 0\nfailure_domain = rack"
    assert "gives a rack to f" in optimize(operator, "--once", conf=conf, status=1).err
    assert disabled(operator) == {}

    api = operator.cloud.api
    [first] = [
        each for each in api.api_get("/os-aggregates").body["aggregates"] if "a" in each["hosts"]
    ]
    api.add_host_to_aggregate(first["id"], "f")
    assert "Standby, as failover room: d, e" in optimize(operator, "--once", conf=conf).out
    assert disabled(operator) == {"c": PARKED, "f": PARKED}

    # The racks share a spare host, unless a flavor can ask for one of them.
    said = optimize(operator, "--once", "--dry-run", conf="failure_domain = rack").out
    assert "would be woken" not in said
    operator.cloud.flavor(1, 512, specs={"aggregate_instance_extra_specs:rack": "r1"})
    said = optimize(operator, "--once", "--dry-run", conf="failure_domain = rack").out
    assert said.count("would be woken, as one of spare_hosts") == 1


def test_rounds_keep_max_fill_a_projects_share_and_its_exemption(operate):
    operator = operate("abcd")
    for host in "abcd":
        operator.boot(f"on-{host}", host, vcpus=2, project="shop")

    def most_on_a_host(conf):
        optimize(operator, "--once", conf=f"failures = 0\nmove_pause = 0\n{conf}")
        return max(collections.Counter(operator.places().values()).values())

    assert most_on_a_host("exempt_projects = shop") == 1
    assert most_on_a_host("max_fill = VCPU=0.4") == 1
    assert most_on_a_host("max_project_share = 0.5") == 2
