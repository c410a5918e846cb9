"""Our Watcher strategy against Watcher's own node_resource_consolidation. Needs ``make watcher``.

Each audit starts from the same servers on the same hosts, and its plan is carried out by Watcher's
applier. This deletes the cloud's servers.
"""

from __future__ import annotations

import argparse
import collections
import contextlib
import dataclasses
from collections.abc import Iterator

import numpy as np

from benchmarks import common
from tools.cloud import catalog, client, layout, processes, services
from tools.watcher import audits

CONTENDERS = {
    "vector_packing": ("vector_packing", {}),
    "Watcher's, auto": ("node_resource_consolidation", {"host_choice": "auto"}),
    "Watcher's, specify": ("node_resource_consolidation", {"host_choice": "specify"}),
}
KINDS = ("plain", "groups", "zones")
FLAVORS = ("medium", "cpu", "ram", "large", "cpu-large", "ram-large")
SERVERS_PER_HOST = (2, 4)
POLICIES = ("anti-affinity", "anti-affinity", "soft-anti-affinity")
GROUP_SIZE = 3
ZONE_OF = {host: "ab"[number % 2] for number, host in enumerate(layout.COMPUTES)}


@dataclasses.dataclass(frozen=True)
class Server:
    name: str
    flavor: str
    host: str
    group: int | None = None
    zone: str | None = None


def draw(kind: str, seed: int) -> list[Server]:
    """Put a few servers of mixed shapes on every host, as a spreading scheduler leaves them."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    servers: list[Server] = []
    for host in layout.COMPUTES:
        free = np.array([layout.HOST_VCPUS, layout.HOST_RAM_GB])
        for flavor in rng.choice(FLAVORS, rng.integers(*SERVERS_PER_HOST, endpoint=True)).tolist():
            if (free >= catalog.FLAVORS[flavor]).all():
                free -= catalog.FLAVORS[flavor]
                zone = ZONE_OF[host] if kind == "zones" else None
                servers.append(Server(f"vm-{len(servers)}", flavor, host, zone=zone))
    for group in range(len(POLICIES) if kind == "groups" else 0):
        lone = {server.host: k for k, server in enumerate(servers) if server.group is None}
        for k in rng.permutation(list(lone.values()))[:GROUP_SIZE]:
            servers[k] = dataclasses.replace(servers[k], group=group)
    return servers


@contextlib.contextmanager
def zones(cloud: client.Client, zone_of: dict[str, str]) -> Iterator[None]:
    paths = {}
    for zone in set(zone_of.values()):
        body = {"aggregate": {"name": zone, "availability_zone": zone}}
        made = cloud.nova("POST", "/os-aggregates", body)["aggregate"]
        paths[zone] = f"/os-aggregates/{made['id']}"
    for host, zone in zone_of.items():
        cloud.nova("POST", f"{paths[zone]}/action", {"add_host": {"host": host}})
    try:
        yield
    finally:
        cloud.clear()  # a host cannot leave the zone of its servers
        for host, zone in zone_of.items():
            cloud.nova("POST", f"{paths[zone]}/action", {"remove_host": {"host": host}})
        for path in paths.values():
            cloud.nova("DELETE", path)


def restore(cloud: client.Client, servers: list[Server], groups: list[str]) -> None:
    """Boot what is missing, and boot anew what has moved."""
    home = {server.name: server.host for server in servers}
    cloud.only_enable(layout.COMPUTES)
    cloud.delete([s["id"] for s in cloud.servers() if s[client.HOST] != home[s["name"]]])
    # The scheduler's cache lists a migrated server on its old host for minutes, and would refuse
    # members of its group there.
    services.restart_scheduler()
    there = {server["name"] for server in cloud.servers()}
    for server in servers:
        if server.name not in there:
            group = None if server.group is None else groups[server.group]
            zone = {"availability_zone": server.zone} if server.zone else {}
            cloud.submit(server.flavor, name=server.name, group=group, host=server.host, **zone)
    if places(cloud, len(servers)) != home:
        raise SystemExit("some server did not boot on its host")


def places(cloud: client.Client, count: int) -> dict[str, str]:
    """Wait until all servers are at rest, and return the host of each."""

    def at_rest() -> list[dict] | None:
        listed = cloud.servers()
        is_busy = any(server["status"] == "BUILD" or server[client.TASK] for server in listed)
        return None if is_busy or len(listed) < count else listed

    return {s["name"]: s[client.HOST] for s in processes.wait_for("the servers", at_rest)}


def rules_broken(servers: list[Server], host_of: dict[str, str]) -> int:
    """Count the servers out of their zone or beside one of their group, and overfull hosts."""
    members = collections.Counter(
        (s.group, host_of[s.name]) for s in servers if s.group is not None
    )
    load: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(2))
    for server in servers:
        load[host_of[server.name]] += catalog.FLAVORS[server.flavor]
    return (
        sum(count - 1 for count in members.values())
        + sum(server.zone not in (None, ZONE_OF[host_of[server.name]]) for server in servers)
        + sum((used > (layout.HOST_VCPUS, layout.HOST_RAM_GB)).any() for used in load.values())
    )


def compare(cloud: client.Client, kind: str, seed: int, contenders: list[str]) -> list[tuple]:
    servers, watcher, rows = draw(kind, seed), audits.Watcher(), []
    cloud.clear()
    groups = [cloud.group(policy) for policy in POLICIES]
    with zones(cloud, ZONE_OF if kind == "zones" else {}):
        for contender in contenders:
            restore(cloud, servers, groups)
            strategy, parameters = CONTENDERS[contender]
            actions = watcher.carry_out(watcher.audit(strategy, **parameters))
            states = [action["state"] for action in actions if action["action_type"] == "migrate"]
            host_of = places(cloud, len(servers))
            moved = sum(host_of[server.name] != server.host for server in servers)
            hosts, broken = len(set(host_of.values())), rules_broken(servers, host_of)
            name = f"{kind} {seed}"
            rows.append((name, len(servers), contender, hosts, moved, len(states) - moved, broken))
            print(*rows[-1], dict(collections.Counter(states)), flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2])
    parser.add_argument("--contenders", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    args, cloud = parser.parse_args(), client.Client()
    rows = [
        row
        for seed in args.seeds
        for kind in args.kinds
        for row in compare(cloud, kind, seed, args.contenders)
    ]
    header = ("cloud", "servers", "strategy", "hosts in use", "migrations", "refused")
    common.show((*header, "rules broken"), rows)


if __name__ == "__main__":
    main()
