"""Turn what the APIs show of hosts and servers into traits, and terms that ask for them.

The APIs do not say which filters Nova runs. Each is taken to be on, since a move that heeds a
filter is also accepted without it.
"""

from __future__ import annotations

import collections
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence

from vbp_scheduler.cloud import traits
from vbp_scheduler.openstack import providers
from vbp_scheduler.openstack.api import Json
from vbp_scheduler.openstack.occupancy import CloudContents
from vbp_scheduler.openstack.restrictions import cpus, extra_specs, mobility
from vbp_scheduler.openstack.restrictions.aggregates import Aggregates
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.servers import Server

_CAPABILITY = "capabilities:"
_PCI_ALIAS = "pci_passthrough:alias"


class Requirements:
    """Ask for all terms before ``host_traits``: most traits are written only if a term has them."""

    def __init__(
        self,
        contents: CloudContents,
        sharing_providers: Sequence[providers.SharingProvider],
        cells: Sequence[int | None],
    ) -> None:
        self._contents, self._sharing_providers, self._cells = contents, sharing_providers, cells
        self._aggregates = Aggregates(contents.aggregates)
        self._releases = sorted({_release(node.hypervisor) for node in contents.nodes})
        self._cpus = cpus.Cpus(
            [node.hypervisor.get("cpu_info") for node in contents.nodes],
            [tree.traits for tree in contents.trees],
        )
        self._everywhere = set(range(len(contents.nodes)))
        self._hosts_with: dict[str, set[int]] = collections.defaultdict(set)
        self._steps: set[tuple[str, int, int]] = set()  # a class, its min_unit and its step_size
        for trait, host in self._traits_of_hosts():
            self._hosts_with[trait].add(host)
        self._asked: set[str] = set()
        self._of_request = functools.cache(self._request_terms)
        self._of_source = functools.cache(self._source_terms)
        self._of_device = functools.cache(self._device_terms)
        self._tells_apart = functools.cache(self._holds_for_some_only)

    def to_boot(self, boot_spec: BootSpec, project: str, demand: providers.Amounts) -> list[str]:
        """What a new server would ask of a host."""
        named = project if project in self._aggregates.projects else ""
        uneven = (
            traits.without(_step(resource, least, step))
            for resource, least, step in sorted(self._steps)
            if demand[resource] and (demand[resource] < least or demand[resource] % step)
        )
        return [*self._of_request(boot_spec, named), *filter(self._tells_apart, uneven)]

    def to_move(
        self, server: Server, boot_spec: BootSpec, demand: providers.Amounts, source: int
    ) -> list[str]:
        """What a running server asks of its next host."""
        sharing_providers = (
            traits.named("pool", p.name)
            for p in self._sharing_providers
            if server.id in p.consumers
        )
        terms = [*self.to_boot(boot_spec, server.project, demand), *self._of_source(source)]
        if not any(resource.startswith(mobility.PCI_CLASSES) for resource in demand):
            terms += self._of_device(boot_spec)
        if not server.is_stopped:  # a stopped one starts afresh on its next host's CPU
            terms += filter(self._tells_apart, [self._cpus.term(source)])
        return [*terms, *filter(self._tells_apart, sharing_providers)]

    def host_traits(self) -> list[str]:
        offered: list[list[str]] = [[] for _ in self._contents.nodes]
        for trait, hosts in sorted(self._hosts_with.items()):
            if trait in self._asked or trait.startswith(("CUSTOM_", "aggregate:", "max_unit:")):
                for host in hosts:
                    offered[host].append(trait)
        return [" ".join(words) for words in offered]

    def _traits_of_hosts(self) -> Iterator[tuple[str, int]]:
        behind = collections.defaultdict(list)
        for host, (node, tree) in enumerate(zip(self._contents.nodes, self._contents.trees)):
            behind[node.service_host].append(host)
            words = [*tree.traits, *self._limits(tree), *_hardware_traits(node.hypervisor)]
            words.append(_version(_release(node.hypervisor)))
            words += self._cpus.offers(host)
            for provider in self._sharing_providers:
                if node.uuid in provider.roots:
                    words += [traits.named("pool", provider.name), *provider.traits]
            # A host of an unknown cell may be in any.
            cells = {self._cells[host]} if self._cells[host] else set(self._cells) - {None}
            words += [f"cell:{cell}" for cell in cells]
            for flavor in {server.flavor for server in self._contents.occupants[host].servers}:
                words += _devices(flavor.specs)
            yield from ((word, host) for word in words)
        for trait, service_hosts in self._aggregates.offers():
            yield from ((trait, host) for name in service_hosts for host in behind[name])

    def _limits(self, tree: providers.Tree) -> Iterator[str]:
        for resource, inventories in tree.inventories.items():
            if tree.max_unit(resource) < tree.capacity[resource]:
                yield traits.max_unit(resource, tree.max_unit(resource))
            steps = {(stock["min_unit"], stock["step_size"]) for stock in inventories}
            if len(steps) == 1 and steps != {(1, 1)}:
                [(least, step)] = steps
                self._steps.add((resource, least, step))
                yield _step(resource, least, step)

    def _request_terms(self, boot_spec: BootSpec, project: str) -> list[str]:
        named = list(boot_spec.named_traits())
        self._note(named)
        assumed = (
            *boot_spec.implied_traits(),
            *self._aggregates.terms(boot_spec, project),
            *self._capability_terms(boot_spec),
        )
        return list(dict.fromkeys([*named, *filter(self._tells_apart, assumed)]))

    def _capability_terms(self, boot_spec: BootSpec) -> Iterator[str]:
        for key, spec in boot_spec.specs.items():
            if key.startswith(_CAPABILITY):
                path = key.removeprefix(_CAPABILITY)
                trait = traits.named("capability", f"{path}={spec}")
                for host, node in enumerate(self._contents.nodes):
                    value = _at(node.hypervisor, path.split(":"))
                    if value is not None and extra_specs.accepts(spec, str(value)):
                        self._hosts_with[trait].add(host)
                yield trait

    def _source_terms(self, source: int) -> list[str]:
        """A live migration needs the same cell and hardware, and no older hypervisor."""
        own = self._contents.nodes[source].hypervisor
        as_new = [_version(release) for release in self._releases if release >= _release(own)]
        terms = [f"cell:{self._cells[source]}", *_hardware_traits(own), traits.any_of(as_new)]
        return list(filter(self._tells_apart, terms))

    def _device_terms(self, boot_spec: BootSpec) -> list[str]:
        """Outside Placement, the only sign of a PCI device is a server that has one."""
        return list(filter(self._tells_apart, _devices(boot_spec.specs)))

    def _holds_for_some_only(self, term: str) -> bool:
        """A term that all hosts meet says nothing, and one that none meets is not enforced."""
        meeting: set[int] = set()
        for option in term.split("|"):
            hosts = self._hosts_with.get(option.removeprefix("!"), set())
            meeting |= self._everywhere - hosts if option.startswith("!") else hosts
        if matters := 0 < len(meeting) < len(self._everywhere):
            self._note([term])
        return matters

    def _note(self, terms: Iterable[str]) -> None:
        self._asked.update(option.removeprefix("!") for term in terms for option in term.split("|"))


def _hardware_traits(hypervisor: Json) -> list[str]:
    parts = {
        "hypervisor": hypervisor["hypervisor_type"],
        "cpu_arch": _at(hypervisor, ["cpu_info", "arch"]),
        "cpu_vendor": _at(hypervisor, ["cpu_info", "vendor"]),
    }
    return [traits.named(kind, str(value)) for kind, value in parts.items() if value]


def _release(hypervisor: Json) -> int:
    return hypervisor.get("hypervisor_version") or 0


def _version(release: int) -> str:
    """Nova compares versions for a live migration, but not for a restart after a failure."""
    return traits.live_only(f"hypervisor_version:{release}")


def _step(resource: str, least: int, step: int) -> str:
    return f"units:{resource}={least}/{step}"


def _devices(specs: Mapping[str, str]) -> list[str]:
    requests = filter(None, specs.get(_PCI_ALIAS, "").split(","))
    return [traits.named("pci", request.partition(":")[0].strip()) for request in requests]


def _at(record: object, path: Sequence[str]) -> object:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    return record
