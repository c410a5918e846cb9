"""Recognise other programs' exports by their whole header, since single headings can mislead."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence

from vbp_scheduler.formats import cells, columns

SNAPSHOT = "'vbp snapshot --os-cloud NAME FOLDER' writes both tables from the cloud"


@dataclasses.dataclass(frozen=True)
class Export:
    required: Sequence[str]  # lower-case headings that it must have; "a|b" means either
    # What its headings are read as, in the terms of --column.
    names: Mapping[str, str] = dataclasses.field(default_factory=dict)
    no_sizes: str = ""  # the error to give if it has no sizes


# "# vCPUs" and "vRAM" are what a host's VMs take, and "# CPU" counts sockets.
RVTOOLS_HOSTS = Export(
    ("# cores", "# memory|# vcpus|# cpu"),
    {"# cores": "vcpus", "# memory": "ram_mb", "# vcpus": "", "# cpu": ""},
)
RVTOOLS_VMS = Export(
    ("vm", "powerstate"),
    {
        "vm": "name",
        "memory": "ram_mb",
        "cluster rule(s)": columns.RULE_KINDS,
        "cluster rule name(s)": columns.RULE_NAMES,
    },
)
_ALL = (
    RVTOOLS_HOSTS,
    RVTOOLS_VMS,
    Export(("ram", "disk", "ephemeral", "vcpus"), {"ram": "ram_mb", "disk": "root_gb"}),
    Export(
        ("resource_class", "total|usage"),
        no_sizes="this lists one resource provider's classes, and holds no sizes per host or VM",
    ),
    Export(
        ("hypervisor hostname|hypervisor_hostname",),
        no_sizes="this list of hypervisors holds no sizes per host",
    ),
    Export(("binary", "host"), no_sizes="this list of services holds no sizes per host"),
    Export(("uuid", "generation"), no_sizes="this list of providers holds no sizes per host"),
    Export(
        ("flavor|flavor name|flavor id|instance_type_id|networks",),
        no_sizes="this list of servers holds no sizes per VM",
    ),
)


def recognise(header: Sequence[str]) -> Export | None:
    headings = {cells.trim(heading).lower() for heading in header}
    for export in _ALL:
        if all(headings.intersection(choices.split("|")) for choices in export.required):
            return export
    return None
