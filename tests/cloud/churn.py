"""Boot and delete servers on ``make cloud``, while ``vbp optimize`` is killed at random.

python -m tests.cloud.churn [--seconds 600] [--seed 0]

A host that is switched off has its nova-compute killed. This deletes the cloud's servers.
"""

from __future__ import annotations

import argparse
import collections
import concurrent.futures
import contextlib
import os
import random
import shlex
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

from tests.cloud import books
from tools.cloud import client, layout, power, processes

STEP_S = 10  # from one boot or deletion to the next
LIFE_S = (20, 120)  # of the service, from its start to its kill
FLAVORS = ["medium", "ram", "large", "large"]
IN_REPAIR, ITS_REASON = layout.COMPUTES[-1], "new fans"
CONF, LOG = layout.ETC / "vbp.conf", layout.LOGS / "optimize.log"
_SWITCH = shlex.join([sys.executable, "-m", "tools.cloud.power"])
_SETTINGS = f"""[optimize]
interval = 45
review_interval = 30
check_interval = 5
min_vm_age = 20
move_pause = 60
min_saving_time = 0
min_empty_time = 20
history_time = 120
wake_time = 60
park = true
power_off_command = {_SWITCH} off
power_on_command = {_SWITCH} on
lock_url = file://{layout.DATA}/locks
"""


def run(
    cloud: client.Client,
    seconds: float,
    seed: int,
    more: str = "",
    life_s: tuple[int, int] = LIFE_S,
) -> collections.Counter[str]:
    """Raise AssertionError if any harm was done, and otherwise count what happened.

    ``more`` are further lines of vbp.conf.
    """
    CONF.write_text(_SETTINGS + more)
    LOG.write_text("")
    cloud.set_service(IN_REPAIR, status="disabled", disabled_reason=ITS_REASON)
    scattered = [cloud.submit("small", host=host) for host in layout.COMPUTES[:3]]
    alive = [cloud.settled(uuid)["id"] for uuid in scattered]
    counts: collections.Counter[str] = collections.Counter()
    try:
        with _killed_at_random(life_s, random.Random(seed), counts):
            _come_and_go(cloud, alive, seconds, random.Random(seed), counts)
        _wait_for_migrations(cloud)
        assert _optimize("--once").wait() == 0, f"see {LOG}"
        _assert_no_harm(cloud, alive)
        counts["parked at the end"] = len(_disabled(cloud)) - 1
        said = LOG.read_text()
        counts.update({what: said.count(f": {what}\n") for what in ("moved", "parked", "woken")})
        assert _optimize("--wake-all").wait() == 0, f"see {LOG}"
        assert _disabled(cloud) == {IN_REPAIR: ITS_REASON}
    finally:
        for host in layout.COMPUTES:
            power.switch_on(host)
    return counts


def _come_and_go(
    cloud: client.Client, alive: list[str], seconds: float, rng: random.Random, counts: dict
) -> None:
    """The load rises, falls and rises again, for a third of the time each."""
    begun = time.monotonic()
    while (elapsed := time.monotonic() - begun) < seconds:
        odds_of_a_boot = 0.1 if 1 / 3 < elapsed / seconds < 2 / 3 else 0.9
        if len(alive) < 3 or rng.random() < odds_of_a_boot:
            server = cloud.boot(rng.choice(FLAVORS))
            assert server["status"] == "ACTIVE", f"a boot was refused: {server.get('fault')}"
            alive.append(server["id"])
            counts["boots"] += 1
        else:
            cloud.delete([alive.pop(rng.randrange(len(alive)))])
            counts["deletions"] += 1
        assert all(map(processes.family, client.hosts_of(cloud.servers()))), (
            "a server's host is off"
        )
        time.sleep(max(begun + elapsed + STEP_S - time.monotonic(), 0))


@contextlib.contextmanager
def _killed_at_random(life_s: tuple[int, int], rng: random.Random, counts: dict) -> Iterator[None]:
    done = threading.Event()

    def supervise() -> None:
        while not done.is_set():
            with _optimize() as service:
                done.wait(rng.uniform(*life_s))
                has_ended = service.poll() is not None
                service.kill()
            assert not has_ended, f"the service ended by itself: see {LOG}"
            counts["kills"] += 1

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        supervising = pool.submit(supervise)
        try:
            yield
        finally:
            done.set()
        supervising.result()


def _optimize(*flags: str) -> subprocess.Popen:
    env = {
        "HOME": str(layout.DATA),
        "PATH": os.environ["PATH"],
        "PYTHONPATH": str(layout.REPOSITORY),
        "OS_CLIENT_CONFIG_FILE": str(layout.CLOUDS_YAML),
    }
    command = [layout.BIN / "vbp", "optimize", "--os-cloud", layout.CLOUD_NAME, *flags]
    with LOG.open("a") as log:
        print(time.strftime("%T"), "vbp optimize", *flags, file=log, flush=True)
        return subprocess.Popen([*command, "--config-file", CONF], env=env, stdout=log, stderr=log)


def _wait_for_migrations(cloud: client.Client) -> None:
    def have_ended() -> bool:
        servers = cloud.servers()
        return not any(s[client.TASK] for s in servers) and len(cloud.allocations()) == len(servers)

    processes.wait_for("the migrations", have_ended)


def _assert_no_harm(cloud: client.Client, alive: list[str]) -> None:
    servers, disabled = cloud.servers(), _disabled(cloud)
    assert {server["id"]: server["status"] for server in servers} == dict.fromkeys(alive, "ACTIVE")
    books.assert_balanced(cloud)
    assert disabled.pop(IN_REPAIR) == ITS_REASON
    assert all(reason.startswith("vbp optimize: parked") for reason in disabled.values()), disabled
    assert not disabled.keys() & client.hosts_of(servers).keys()
    assert {host for host in layout.COMPUTES if not processes.family(host)} == disabled.keys()


def _disabled(cloud: client.Client) -> dict[str, str]:
    services = cloud.services().items()
    return {host: s["disabled_reason"] for host, s in services if s["status"] == "disabled"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    args, cloud = parser.parse_args(), client.Client()
    cloud.clear()
    counts = run(cloud, args.seconds, args.seed)
    print("No harm was done.", ", ".join(f"{name}: {count}" for name, count in counts.items()))


if __name__ == "__main__":
    main()
