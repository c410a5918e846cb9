"""Turn a running cloud into an inventory. This only reads."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import stay_reasons, traits
from vbp_scheduler.cloud.inventory import (
    BARE_METAL,
    DISABLED,
    DOWN,
    MULTI_NODE,
    NOWHERE,
    PARKED,
    RESERVED,
    Hosts,
    Inventory,
    Resource,
    ServerGroup,
    Vms,
)
from vbp_scheduler.errors import name_some
from vbp_scheduler.openstack import names, nodes, occupancy, progress, providers
from vbp_scheduler.openstack.api import Api, Json
from vbp_scheduler.openstack.providers import Amounts
from vbp_scheduler.openstack.restrictions import (
    boot_specs,
    cells,
    hints,
    mobility,
    refusals,
    requirements,
)
from vbp_scheduler.openstack.servers import Server
from vbp_scheduler.openstack.snapshot import demands, failure_domains, history

EXEMPT_TAG = "vbp-exempt"
_FIRST_RESOURCES = ("VCPU", "MEMORY_MB", "DISK_GB")
_IN_TRANSIT = "is room held for a server that is being moved"


@dataclasses.dataclass(frozen=True)
class Snapshot:
    inventory: Inventory
    nodes: Sequence[nodes.ComputeNode]  # one for each host of the inventory
    servers: dict[str, Server]  # by id
    staying: dict[str, str]  # the ``stay_reason`` of each VM that must not move
    leaks: dict[str, list[str]]  # by host: the consumers whose room was taken off its capacity
    warnings: list[str]
    workload: history.Workload | None = None
    domain_faults: Sequence[str] = ()  # why some hosts have no failure domain. Also in warnings


class _Row(NamedTuple):
    node: int
    name: str
    demand: Amounts
    stays: str
    required_traits: str = ""
    group: int = model.NO_GROUP
    server: Server | None = None


def take(
    api: Api,
    history_days: float | None = None,
    bars: progress.Bars = progress.unseen,
    exempt_tag: str = EXEMPT_TAG,
    failure_domain: str = "",
    without_host: str = "",
) -> Snapshot:
    """Read the whole cloud, or raise CloudError. ``history_days`` adds its past servers.

    ``failure_domain`` is the key in aggregates' metadata that names each host's failure domain.
    ``without_host`` is the id of a server to add as a VM without a host, unless it has one by now.
    """
    now_s = time.time()
    reader = _Reader(api, occupancy.read(api, bars), exempt_tag)
    rows = sorted(reader.rows(), key=lambda row: (row.node, row.name))
    if without_host and all(not row.server or row.server.id != without_host for row in rows):
        rows += reader.as_boot(without_host)
    past = None
    if history_days is not None:
        past = history.read(api, reader.contents.servers, now_s, history_days, bars)
        # A replay cannot use these hosts, so it would count their servers as refused.
        governed = {
            n.service_host for n in reader.contents.nodes if n.is_reserved or n.is_bare_metal
        }
        past = dataclasses.replace(
            past, servers=[s for s in past.servers if s.host not in governed]
        )
    return reader.snapshot(rows, past, failure_domain)


class _Reader:
    """Matches servers with their allocations and their rules."""

    def __init__(self, api: Api, counted: occupancy.CloudContents, exempt_tag: str) -> None:
        self.contents, self._exempt_tag = counted, exempt_tag
        self._nodes, servers = counted.nodes, counted.servers
        self._name_of_node = {node.uuid: node.name for node in self._nodes}
        self._boot_specs = boot_specs.BootSpecReader(api)
        self._requirements = requirements.Requirements(
            counted, providers.read_sharing_providers(api), cells.read(api, self._nodes)
        )
        name_of = names.unique({group["id"]: group["name"] for group in counted.groups})
        self._groups = [_server_group(name_of[group["id"]], group) for group in counted.groups]
        self._group_with_id = {group["id"]: k for k, group in enumerate(counted.groups)}
        self._group_of = {
            uuid: k for k, group in enumerate(counted.groups) for uuid in group["members"]
        }
        apart, self._tied_by_hints = hints.apart(servers, self._group_of)
        self._tied_by_hints |= hints.tied(servers)
        for members in apart:
            self._group_of.update(dict.fromkeys(members, len(self._groups)))
            name = names.with_id("different_host", min(members))
            self._groups.append(ServerGroup(name, model.Policy.ANTI_AFFINITY))
        self._refusals = refusals.recent(counted.aggregates)
        refused = (
            servers[refusal.server] for refusal in self._refusals if refusal.server in servers
        )
        self._refused = refusals.RefusedMoves(
            self._refusals,
            {server.id: self._boot_specs.of(server) for server in refused},
            (uuid for uuid, k in self._group_of.items() if self._groups[k].policy.is_hard),
        )

    def rows(self) -> Iterator[_Row]:
        """Each allocation on a node is in one row, or is a leak."""
        name_of = names.unique(
            {uuid: server.name for uuid, server in self.contents.servers.items()}
        )
        node_of = self._node_of_each_server()
        for index, occupants in enumerate(self.contents.occupants):
            held = self.contents.trees[index].held
            others = [migration["uuid"] for migration in occupants.migrations]
            for server in occupants.servers:
                if node_of[server.id] == index:
                    yield self._server_row(server, name_of[server.id], index)
                elif server.id in held:
                    others.append(server.id)
            for consumer in others:
                name = names.with_id(f"allocation on {self._nodes[index].name}", consumer)
                yield _Row(index, name, held[consumer], _IN_TRANSIT)

    def as_boot(self, uuid: str) -> Iterator[_Row]:
        """Yield what a server asks of its first host, even in classes that no host has."""
        servers = self.contents.servers
        if (server := servers.get(uuid)) and not server.host:
            asked = self._boot_specs.of(server)
            offered = {name for tree in self.contents.trees for name in +tree.capacity}
            demand = +demands.asked(asked, server.image.id == "", "PCPU" in offered)
            if "DISK_GB" not in offered:  # it comes from a sharing provider
                del demand["DISK_GB"]
            terms = self._requirements.to_boot(asked, server.project, demand)
            terms += hints.boot_terms(server, servers, self._nodes)
            yield _Row(
                NOWHERE, server.name, demand, "", _joined(terms), self._hinted(server), server
            )

    def snapshot(
        self, rows: Sequence[_Row], past: history.Past | None, domain_key: str
    ) -> Snapshot:
        capacities = list(map(_without_leaks, self.contents.trees, self.contents.occupants))
        sizes = [tree.capacity for tree in self.contents.trees] + [row.demand for row in rows]
        others = {name for amounts in sizes for name in amounts}.difference(_FIRST_RESOURCES)
        resources = [*_FIRST_RESOURCES, *sorted(others)]
        vms = self._vms(rows, resources)
        past_vms = past and self._past_vms(past, rows, resources)
        unavailable = list(map(_why_unavailable, self._nodes, self.contents.trees))
        domains = failure_domains.FailureDomains([], [])
        if domain_key:
            domains = failure_domains.read(domain_key, self._nodes, self.contents.aggregates)
        hosts = Hosts(
            names=[node.name for node in self._nodes],
            capacity=_matrix(capacities, resources),
            zones=[node.zone for node in self._nodes],
            enabled=np.array([not why for why in unavailable], dtype=bool),
            unavailable=unavailable,
            traits=self._requirements.host_traits(),
            physical_cpus=np.array([tree.physical_cpus for tree in self.contents.trees], float),
            failure_domains=domains.of_host,
            failure_domain_name=domain_key,
        )
        inventory = Inventory(list(map(Resource, resources)), hosts, vms, self._groups)
        staying = {row.name: row.stays for row in rows if row.stays}
        each_node = zip(self._nodes, self.contents.occupants)
        leaks = {node.name: occupants.leaks for node, occupants in each_node if occupants.leaks}
        workload = None
        if past and past_vms:
            workload = past.workload(dataclasses.replace(inventory, vms=past_vms))
        warnings = [*self._warnings(staying, leaks), *domains.faults]
        return Snapshot(
            inventory,
            self._nodes,
            self.contents.servers,
            staying,
            leaks,
            warnings,
            workload,
            domains.faults,
        )

    def _node_of_each_server(self) -> dict[str, int]:
        """Its own node or, while it boots or moves, the one that has been claimed for it."""
        best: dict[str, tuple[bool, bool, int]] = {}
        for index, occupants in enumerate(self.contents.occupants):
            node, held = self._nodes[index], self.contents.trees[index].held
            leaving = {migration["instance_uuid"] for migration in occupants.migrations}
            for server in occupants.servers:
                is_own = node.is_at(server.host, server.hypervisor_hostname)
                is_accounted_for = server.id in leaving and server.id not in held
                rank = (not is_accounted_for, is_own, index)
                best[server.id] = max(rank, best.get(server.id, rank))
        return {uuid: rank[-1] for uuid, rank in best.items()}

    def _server_row(self, server: Server, name: str, index: int) -> _Row:
        node, asked = self._nodes[index], self._boot_specs.of(server)
        held = self.contents.trees[index].held.get(server.id)
        demand = held or self._from_flavor(asked, server.image.id == "")
        group = self._group_of.get(server.id, model.NO_GROUP)
        refused = filter(
            None, map(self._name_of_node.get, self._refused.avoided(server, node.uuid))
        )
        terms = self._requirements.to_move(server, asked, demand, index)
        terms += sorted(traits.without(traits.host(host)) for host in refused)
        stays = stay_reasons.join(filter(None, self._why_stay(server, node, held, group)))
        return _Row(index, name, demand, stays, _joined(terms), group, server)

    def _why_stay(
        self, server: Server, node: nodes.ComputeNode, held: Amounts | None, group: int
    ) -> Iterator[str | None]:
        """Yield every reason, since an option that overrides one must not hide another."""
        if server.is_stopped:
            yield stay_reasons.STOPPED
        if server.status == "SUSPENDED":
            yield stay_reasons.SUSPENDED
        else:
            yield mobility.why_not_now(server, cold_migrate=True, move_locked=True)
        if server.locked:
            yield stay_reasons.LOCKED
        if self._exempt_tag in server.tags:
            yield stay_reasons.EXEMPT
        yield mobility.why_never(self._boot_specs.of(server), held or ())
        if not held:
            yield "has no allocation (see nova-manage placement heal_allocations)"
        if not node.is_up:
            yield "is on a host that is down"
        if not node.can_migrate:
            yield "is on a node without live migration"
        if node.is_reserved:
            yield "is on a host that Blazar governs"
        # Nova's affinity filter passes only hosts that have a member, even for the only member.
        if group != model.NO_GROUP and self._groups[group].policy is model.Policy.AFFINITY:
            yield "is in an affinity group"
        if server.id in self._tied_by_hints:
            yield "is tied to another server by a scheduler hint"
        yield self._refused.why_stay(server)

    @functools.cached_property
    def _from_flavor(self) -> demands.Estimator:
        return demands.estimator({name for tree in self.contents.trees for name in tree.capacity})

    def _vms(self, rows: Sequence[_Row], resources: Sequence[str]) -> Vms:
        return Vms.of(
            [row.name for row in rows],
            _matrix([row.demand for row in rows], resources),
            zones=list(map(self._zone, rows)),
            host=np.array([row.node for row in rows], dtype=np.int64),
            movable=np.array([not row.stays for row in rows], dtype=bool),
            stay_reasons=[row.stays for row in rows],
            group=np.array([row.group for row in rows], dtype=np.int64),
            required_traits=[row.required_traits for row in rows],
            server_ids=[row.server.id if row.server else "" for row in rows],
            created_s=np.array([row.server.created_s if row.server else math.nan for row in rows]),
            projects=[row.server.project if row.server else "" for row in rows],
        )

    def _zone(self, row: _Row) -> str:
        return row.server.zone if row.server and row.node == NOWHERE else self._nodes[row.node].zone

    def _hinted(self, server: Server) -> int:
        """Return the group of a server that may no longer be among its members."""
        hinted = self._group_with_id.get(next(iter(server.hints.get("group", ())), ""))
        return self._group_of.get(server.id, model.NO_GROUP) if hinted is None else hinted

    def _past_vms(self, past: history.Past, rows: Sequence[_Row], resources: Sequence[str]) -> Vms:
        """A deleted server has no allocation left: it gets that of a running one of its kind."""
        running = {row.server.id: row.demand for row in rows if row.server}
        example = {_kind(row.server): row.demand for row in rows if row.server and not row.stays}
        sizes, required, groups = [], [], []
        for server in past.servers:
            asked = self._boot_specs.of(server)
            demand = running.get(server.id) or example.get(_kind(server))
            sizes.append(demand or self._from_flavor(asked, server.image.id == ""))
            required.append(_joined(self._requirements.to_boot(asked, server.project, sizes[-1])))
            groups.append(self._hinted(server))
        return past.vms(
            _matrix(sizes, resources),
            required_traits=required,
            group=np.array(groups, dtype=np.int64),
        )

    def _warnings(self, staying: dict[str, str], leaks: dict[str, list[str]]) -> Iterator[str]:
        by_reason = collections.defaultdict(list)
        for name, reason in staying.items():
            by_reason[reason].append(name)
        for reason, vms in by_reason.items():
            yield f"marked to stay, since {stay_reasons.describe(reason)}: {name_some(vms)}"
        if leaks:
            listed = [f"{uuid} on {host}" for host, uuids in leaks.items() for uuid in uuids]
            yield (
                "leaked allocations were taken off their hosts' capacity "
                f"(see nova-manage placement audit): {name_some(listed)}"
            )
        if self.contents.strays:
            strays = [server.name for server in self.contents.strays]
            yield f"left out, since Nova no longer has its host: {name_some(strays)}"
        if self._refusals:
            yield (
                f"plans will avoid the migrations that failed in the last "
                f"{refusals.REMEMBERED_DAYS} days ({len(self._refusals):,}); to have them tried "
                f"again: openstack aggregate delete {refusals.AGGREGATE}"
            )
        if self._boot_specs.failure:
            yield f"what images ask of a host may be missing: {self._boot_specs.failure}"


def _server_group(name: str, group: Json) -> ServerGroup:
    return ServerGroup(name, model.Policy(group["policy"]), mobility.max_per_host(group))


def _why_unavailable(node: nodes.ComputeNode, tree: providers.Tree) -> str:
    """The first that applies: a parked host is also disabled and, once switched off, down."""
    applies = {
        BARE_METAL: node.is_bare_metal,
        RESERVED: node.is_reserved,
        MULTI_NODE: not node.is_alone,
        PARKED: node.is_parked,
        DOWN: not node.is_up,
        DISABLED: not node.takes_vms or "COMPUTE_STATUS_DISABLED" in tree.traits,
    }
    return next((why for why, holds in applies.items() if holds), "")


def _without_leaks(tree: providers.Tree, occupants: occupancy.Occupants) -> Amounts:
    return tree.capacity - sum((tree.held[consumer] for consumer in occupants.leaks), Amounts())


def _kind(server: Server) -> object:
    return server.flavor, server.image


def _joined(terms: Iterable[str]) -> str:
    return sys.intern(" ".join(terms))


def _matrix(rows: Sequence[Amounts], resources: Sequence[str]) -> model.Ints:
    cells = (row[name] for row in rows for name in resources)
    return np.fromiter(cells, np.int64).reshape(len(rows), len(resources))
