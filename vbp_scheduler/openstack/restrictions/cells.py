"""Borders between cells, which no live migration or evacuation crosses.

No API names a host's cell. But at 2.32 Nova lists the hypervisors cell by cell, each cell's in the
order of that cell's own row numbers. So where the number fails to rise, another cell begins. A
border at which it happens to rise is not seen, and is left to ``refusals``.
"""

from __future__ import annotations

import collections
from collections.abc import Sequence

from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.openstack.nodes import ComputeNode


def read(api: Api, nodes: Sequence[ComputeNode]) -> list[int | None]:
    """Number each node's cell from 1, or give None where that is not known."""
    try:
        listed = api.nova("/os-hypervisors", "2.32")["hypervisors"]
    except ApiOutage:
        raise
    except CloudError:  # a Nova that no longer speaks so old a version
        listed = []
    cells_of = collections.defaultdict(list)
    cell, last = 1, 0
    for hypervisor in listed:
        if isinstance(hypervisor["id"], int):
            cell, last = cell + (hypervisor["id"] <= last), hypervisor["id"]
            cells_of[hypervisor["hypervisor_hostname"]].append(cell)
    each = [cells_of[node.hypervisor_hostname] for node in nodes]
    return [cells[0] if len(cells) == 1 else None for cells in each]
