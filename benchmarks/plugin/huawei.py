"""Part of the Huawei fleet and of its requests, placed one at a time by real Nova."""

from __future__ import annotations

import argparse
import pathlib
from collections.abc import Sequence

from tools import nova_in_process
from tools.nova_in_process import bare
from vbp_scheduler import model, solvers
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.formats import tables
from vbp_scheduler.results.render import as_text

Sizes = Sequence[Sequence[int]]  # vCPUs, RAM in MB


def in_nova_units(cloud: Inventory, amounts: model.Ints) -> list[list[int]]:
    names = [resource.name for resource in cloud.resources]
    scaled = amounts // [resource.scale for resource in cloud.resources]
    return scaled[:, [names.index("VCPU"), names.index("MEMORY_MB")]].tolist()


def place(conf: str, hosts: Sizes, vms: Sizes) -> list[int]:
    """Return the hosts used, the requests refused, and the plugin's fallbacks."""
    with nova_in_process.Cloud(conf) as cloud:
        for number, size in enumerate(hosts):
            bare.add_host(cloud, f"host-{number}", *size)
        worker = bare.new_worker(cloud, conf)
        nodes = []
        for size in vms:
            request = bare.request(*size)
            bare.record(request)
            for node in bare.schedule(worker, request):
                bare.report(node, *size)
                nodes.append(node)
            bare.settle(request)
        return [len(set(nodes)), len(vms) - len(nodes), cloud.log.count("vbp fallback")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=pathlib.Path, required=True)
    parser.add_argument("--sequence", default="c1")
    parser.add_argument("--every", type=int, default=15, help="take every Nth host and request")
    args = parser.parse_args()
    folder = args.data / "huawei"
    whole = tables.read(folder / "hosts.csv", folder / f"requests-{args.sequence}.csv")
    hosts = in_nova_units(whole, whole.hosts.capacity[:: args.every])
    vms = in_nova_units(whole, whole.vms.demand[:: args.every])
    rows = [[name, *place(conf, hosts, vms)] for name, conf in nova_in_process.SCHEDULERS.items()]
    print(
        "".join(as_text.table(["scheduler", "hosts used", "refused", "fallbacks"], rows)),
        end="",
    )
    plan = solvers.load(solvers.DEFAULT)(model.Problem(hosts, vms), solvers.Budget(10), 0)
    print(f"{len(vms)} requests on {len(hosts)} hosts; the lower bound is {plan.lower_bound}.")


if __name__ == "__main__":
    main()
