"""Boot one workload on real Nova three times, compare the hosts, and optimize the last cloud."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import os
import pathlib
import sys
import tempfile
import time
from collections.abc import Sequence
from unittest import mock

from tools import nova_in_process, workloads
from tools.workloads import GB, Size
from vbp_scheduler.cli import main as vbp

HOSTS = [f"host-{number}" for number in range(8)]
HOST_SIZE = workloads.TWELVE_HOST
SINGLES: list[Size] = [(2, 4 * GB), (4, 16 * GB), (8, 8 * GB), (2, 4 * GB)]
MULTI_CREATE = (4, 8 * GB), 4
BURST = workloads.TWELVE
BAR = 10
COLUMN = 2 * BAR + 7
PLUGIN = "vbp-scheduler"
# This cloud is a minute old, and all of it came in one burst.
VBP_CONF = "[optimize]\npark = true\nmin_vm_age = 0\nmin_empty_time = 0\nburst_margin = 0\n"


@dataclasses.dataclass(frozen=True)
class Outcome:
    used: dict[str, Size]  # by host, as Placement reports it
    errors: int
    log_line: str = ""

    @property
    def hosts_used(self) -> int:
        return sum(any(size) for size in self.used.values())


def boot(cloud: nova_in_process.Cloud) -> Outcome:
    for name in HOSTS:
        cloud.add_host(name, *HOST_SIZE)
    hosts = [cloud.boot(cloud.flavor(*size))[0] for size in SINGLES]
    size, count = MULTI_CREATE
    hosts += cloud.boot(cloud.flavor(*size), count)
    before_burst = len(cloud.log)
    hosts += workloads.boot_together(cloud, BURST)
    log_line = cloud.log[before_burst:].partition("vbp plan: ")[2].partition("\n")[0]
    return Outcome(used(cloud), hosts.count(None), log_line)


def used(cloud: nova_in_process.Cloud) -> dict[str, Size]:
    usages = {name: cloud.placement.usages(cloud.placement.uuid_of(name)) for name in HOSTS}
    return {name: (usage["VCPU"], usage["MEMORY_MB"]) for name, usage in usages.items()}


def thin_out_and_optimize(cloud: nova_in_process.Cloud) -> str:
    """Delete the largest server of each host, run a round, and return what there is to show."""
    servers = sorted(cloud.api.get_servers(), key=lambda server: server["flavor"]["vcpus"])
    largest = {server["OS-EXT-SRV-ATTR:host"]: server["id"] for server in servers}
    for uuid in largest.values():
        cloud.api.delete_server(uuid)
    while len(left := cloud.api.get_servers()) > len(servers) - len(largest):
        time.sleep(0.2)
    for number, server in enumerate(left):
        cloud.api.api_put(f"/servers/{server['id']}", {"server": {"name": f"vm-{number}"}})
    before, said = Outcome(used(cloud), 0), io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(said):
        clouds, conf = pathlib.Path(folder, "clouds.yaml"), pathlib.Path(folder, "vbp.conf")
        clouds.write_text(cloud.clouds_yaml())
        conf.write_text(f"{VBP_CONF}lock_url = file://{folder}\n")
        with mock.patch.dict(os.environ, OS_CLIENT_CONFIG_FILE=str(clouds)):
            status = vbp.main(["optimize", "--os-cloud=nova", f"--config-file={conf}", "--once"])
    if status:
        sys.exit(f"vbp optimize failed:\n{said.getvalue()}")
    errors = sum(server["status"] == "ERROR" for server in cloud.api.get_servers())
    outcomes = {"after the deletions": before, "after the round": Outcome(used(cloud), errors)}
    return f"$ vbp optimize --once\n{said.getvalue()}\n{table(outcomes)}"


def bars(used: Size) -> str:
    filled = [-(-BAR * amount // total) for amount, total in zip(used, HOST_SIZE)]
    return " ".join(f"[{'#' * count:<{BAR}}]" for count in filled)


def table(outcomes: dict[str, Outcome]) -> str:
    def line(label: str, cells: Sequence[object]) -> str:
        return f"{label:<12}" + "".join(f"{cell!s:<{COLUMN}}" for cell in cells).rstrip()

    results = list(outcomes.values())
    fullest_first = [sorted(result.used.values(), reverse=True) for result in results]
    lines = [line("", list(outcomes)), line("", [f" {'vCPU':<{BAR + 3}}RAM"] * len(results))]
    for number, row in enumerate(zip(*fullest_first), 1):
        lines.append(line(f"host {number}", [bars(used) for used in row]))
    lines.append(line("hosts used", [result.hosts_used for result in results]))
    lines.append(line("in ERROR", [result.errors for result in results]))
    return "\n".join(lines)


def main() -> None:
    print(
        f"Real Nova and Placement in one process, with {len(HOSTS)} fake hosts of {HOST_SIZE[0]} "
        f"vCPUs and {HOST_SIZE[1] // GB} GB.\nThe compute API is asked for {len(SINGLES)} single "
        f"servers, {MULTI_CREATE[1]} in one request, and a burst of {len(BURST)} of mixed sizes.\n",
        flush=True,
    )
    outcomes = {}
    for name, conf in nova_in_process.SCHEDULERS.items():
        print(f"Booting under {name} ...", file=sys.stderr)
        with nova_in_process.Cloud(conf) as cloud:
            outcomes[name] = boot(cloud)
            if name == PLUGIN:
                print("Deleting servers, and running a round ...", file=sys.stderr)
                last_act = thin_out_and_optimize(cloud)
    print(f"\n{table(outcomes)}\n\nThe plugin's log line for the first server of the burst:")
    print(f"  vbp plan: {outcomes[PLUGIN].log_line}")
    print(
        f"\nThen the largest server of each host is deleted, in the plugin's cloud.\n\n{last_act}"
    )


if __name__ == "__main__":
    main()
