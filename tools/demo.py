"""Boot one workload on real Nova three times, and show the hosts side by side."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Sequence

from tools import nova_in_process, workloads
from tools.workloads import GB, Size

HOSTS = [f"host-{number}" for number in range(8)]
HOST_SIZE = workloads.TWELVE_HOST
SINGLES: list[Size] = [(2, 4 * GB), (4, 16 * GB), (8, 8 * GB), (2, 4 * GB)]
MULTI_CREATE = (4, 8 * GB), 4
BURST = workloads.TWELVE
BAR = 10
COLUMN = 2 * BAR + 7


@dataclasses.dataclass(frozen=True)
class Outcome:
    used: dict[str, Size]  # by host, as Placement reports it
    errors: int
    log_line: str

    @property
    def hosts_used(self) -> int:
        return sum(any(size) for size in self.used.values())


def run(conf: str) -> Outcome:
    with nova_in_process.Cloud(conf) as cloud:
        providers = {name: cloud.add_host(name, *HOST_SIZE) for name in HOSTS}
        hosts = [cloud.boot(cloud.flavor(*size))[0] for size in SINGLES]
        size, count = MULTI_CREATE
        hosts += cloud.boot(cloud.flavor(*size), count)
        before_burst = len(cloud.log)
        hosts += workloads.boot_together(cloud, BURST)
        usages = {name: cloud.placement.usages(uuid) for name, uuid in providers.items()}
        return Outcome(
            used={name: (usage["VCPU"], usage["MEMORY_MB"]) for name, usage in usages.items()},
            errors=hosts.count(None),
            log_line=cloud.log[before_burst:].partition("vbp plan: ")[2].partition("\n")[0],
        )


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
        outcomes[name] = run(conf)
    print(f"\n{table(outcomes)}\n\nThe plugin's log line for the first server of the burst:")
    print(f"  vbp plan: {outcomes['vbp-scheduler'].log_line}")


if __name__ == "__main__":
    main()
