"""Read a table of flavors: our own columns, or the output of ``openstack flavor list``."""

from __future__ import annotations

import dataclasses
import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.inventory import Inventory, Resource, Vms, default_names
from vbp_scheduler.errors import BadInput, Path, name_some, quote
from vbp_scheduler.formats import columns, ignored, limits, reading, tables
from vbp_scheduler.formats.headings import mapping
from vbp_scheduler.formats.parsed_table import ParsedTable
from vbp_scheduler.formats.spellings import Spellings
from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.snapshot import demands

LOG = logging.getLogger(__name__)

Size = dict[str, Fraction]  # by resource class, in Placement's unit
# Each flavor takes up to a tenth of a second in a cloud of a thousand hosts.
_MAX_FLAVORS = 10_000
_COMMON = (columns.VCPU, columns.MEMORY, columns.DISK)
_FIELDS = frozenset({"name", "flavor", "zone", "required_traits", "properties", "extra_specs"})
_FLAVORS = dataclasses.replace(columns.VMS, limit=_MAX_FLAVORS, fields=_FIELDS)
# The client prints key='value' in a table, {'key': 'value'} in CSV, and an object in JSON.
_EXTRA_SPEC = re.compile(r"""([\w.:-]+?)(?:\s*=|['"]\s*:)\s*('[^']*'|"[^"]*"|[^\s,;}]+)""")
# These extra specs restrict the hosts in ways that the tables do not show.
_UNMODELLED_SPECS = (
    "aggregate_instance_extra_specs:",
    "capabilities:",
    "hw:cpu_dedicated_mask",
    "hw:cpu_thread_policy",
    "hw:mem_encryption",
    "hw:mem_page_size",
    "hw:numa_",
    "hw:pmem",
    "hw:tpm_",
    "pci_passthrough:",
    "accel:",
)


def read(
    hosts_path: Path, vms_path: Path, path: Path, options: reading.Options
) -> tuple[Inventory, Vms]:
    """Read a cloud and its flavors, in the same resources and units, or raise BadInput."""
    notes, column_options = reading.Notes(), mapping.ColumnOptions(options.columns)
    table = ParsedTable(path, _FLAVORS, options, notes, column_options)
    path = table.sheet.path
    if not table.size:
        raise BadInput("there is no flavor below the header", path, table.sheet.header_row)
    if "name" not in table.sheet.columns and "flavor" in table.sheet.columns:
        table.sheet = table.sheet.renamed("flavor", "name")
    flavor_names, sizes, specs = table.names(notes), _sizes(table), _extra_specs(table)
    if "name" not in table.sheet.columns:
        flavor_names = default_names("flavor", table.size)
    required = table.texts("required_traits", traits.check_required)
    ignored.warn_of_flavors(table.sheet, notes)
    inventory = tables.read(hosts_path, vms_path, options, column_options)

    offered = {
        r.name for r, has in zip(inventory.resources, inventory.hosts.capacity.T) if has.any()
    }
    for row, asked in enumerate(specs):
        if asked:
            sizes[row], named = _with_extra_specs(sizes[row], asked, "PCPU" in offered)
            required[row] = " ".join([required[row], *named]).strip()
    if columns.DISK not in offered and any(size.get(columns.DISK) for size in sizes):
        sizes = [{**size, columns.DISK: Fraction()} for size in sizes]
        notes.doubt(f"{path}: the flavors' disks are ignored, since {hosts_path} gives no disk_gb")
    for row, size in enumerate(sizes):
        if not any(size.values()):
            raise table.error(row, f"the flavor {quote(flavor_names[row])} needs no resource")
    inventory = _in_units_of(inventory, sizes, path)
    flavors = Vms.of(
        flavor_names,
        np.array([_demand(size, inventory.resources) for size in sizes], dtype=np.int64),
        zones=table.values("zone", Spellings(inventory.hosts.zones).match, object).tolist(),
        required_traits=required,
    )
    for warning in (*notes.warnings, *_warnings(table, offered, flavor_names, specs)):
        LOG.warning("%s", warning)
    return inventory, flavors


def _sizes(table: ParsedTable) -> list[Size]:
    return [
        {
            key: Fraction(*sizes_of_class.distinct[sizes_of_class.codes[row]])
            for key, sizes_of_class in table.sizes.items()
        }
        for row in table.source.tolist()
    ]


def _extra_specs(table: ParsedTable) -> list[dict[str, str]]:
    def parse(cell: str) -> dict[str, str]:
        specs = {key: value.strip("'\"") for key, value in _EXTRA_SPEC.findall(cell)}
        if not specs and cell.strip("{} "):
            raise ValueError("is not like hw:cpu_policy='dedicated'")
        return specs

    key = "extra_specs" if "extra_specs" in table.sheet.columns else "properties"
    return table.values(key, parse, object).tolist()


def _with_extra_specs(
    size: Size, specs: Mapping[str, str], has_pcpus: bool
) -> tuple[Size, list[str]]:
    """Return what Nova would ask of Placement: amounts, and terms for traits."""
    vcpus, ram, disk = (math.ceil(size.get(key, 0)) for key in _COMMON)
    asked = BootSpec(servers.Flavor("", vcpus, ram, disk, 0, ()), specs, {})
    others = {key: amount for key, amount in size.items() if key not in _COMMON}
    amounts = demands.asked(asked, boots_from_volume=False, has_pcpus=has_pcpus)
    return {**others, **{k: Fraction(n) for k, n in amounts.items()}}, list(asked.named_traits())


def _in_units_of(inventory: Inventory, sizes: Sequence[Size], path: Path) -> Inventory:
    """Add the classes that only flavors have, and make units fine enough for their sizes."""
    known = {resource.name for resource in inventory.resources}
    new = sorted({key for size in sizes for key, amount in size.items() if amount} - known)
    if len(known) + len(new) > limits.DIMENSIONS:
        raise BadInput(f"with the hosts and VMs, more than {limits.DIMENSIONS} dimensions", path)
    resources = [*inventory.resources, *map(Resource, new)]
    capacity = np.pad(inventory.hosts.capacity, ((0, 0), (0, len(new))))
    demand = np.pad(inventory.vms.demand, ((0, 0), (0, len(new))))
    for k, resource in enumerate(resources):
        amounts = [size.get(resource.name, Fraction()) * resource.scale for size in sizes]
        finer = math.lcm(*(amount.denominator for amount in amounts))
        largest = int(max(capacity[:, k].max(), demand[:, k].max(initial=1)))
        if largest * finer <= model.MAX_AMOUNT:  # or else a flavor's size is rounded up
            resources[k] = Resource(resource.name, resource.scale * finer)
            capacity[:, k] *= finer
            demand[:, k] *= finer
    return dataclasses.replace(
        inventory,
        resources=resources,
        hosts=dataclasses.replace(inventory.hosts, capacity=capacity),
        vms=dataclasses.replace(inventory.vms, demand=demand),
    )


def _demand(size: Size, resources: Sequence[Resource]) -> list[int]:
    """Return a size in the inventory's units. An amount beyond the limit still fits no host."""
    amounts = (math.ceil(size.get(resource.name, 0) * resource.scale) for resource in resources)
    return [min(amount, model.MAX_AMOUNT + 1) for amount in amounts]


def _warnings(
    table: ParsedTable,
    offered: set[str],
    flavors: Sequence[str],
    specs: Sequence[Mapping[str, str]],
) -> Iterator[str]:
    """Yield a warning for each way in which the counts may be too high."""
    path, has = table.sheet.path, table.sheet.columns
    for key in (columns.VCPU, columns.MEMORY):
        if key in offered and key not in table.sizes and "PCPU" not in table.sizes:
            yield f"{path} has no {columns.heading(key)} column, so the flavors need none"
    if "is_public" in map(columns.word, table.sheet.unread) and "properties" not in has:
        yield f"{path} has no extra specs: 'openstack flavor list --long' gives them"
    pinned = [n for n, asked in zip(flavors, specs) if asked.get("hw:cpu_policy") == "dedicated"]
    if pinned and "PCPU" not in offered:
        yield (
            f"{path}: fewer may fit of {name_some(pinned)}, since no host has PCPU: pinned CPUs "
            "are counted as vCPUs, which may be overcommitted"
        )
    rules = [[key for key in asked if key.startswith(_UNMODELLED_SPECS)] for asked in specs]
    if restricted := [name for name, keys in zip(flavors, rules) if keys]:
        yield (
            f"{path}: fewer may fit of {name_some(restricted)}, since these extra specs are not "
            f"taken into account: {name_some(sorted(set().union(*rules)))}"
        )
