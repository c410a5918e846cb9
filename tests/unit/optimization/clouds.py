"""Small clouds with one resource, and their histories."""

import numpy as np

from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names
from vbp_scheduler.optimization.history import History
from vbp_scheduler.optimization.settings import DAY_S

NOW = 10.0 * DAY_S


def cloud(capacities, loads, groups=(), zones=None, traits=(), disabled=(), **vm_fields):
    """``loads`` lists the sizes of each host's VMs. A size or a capacity may be (vCPUs, GPUs)."""

    def rows(sizes):
        return np.array([np.append(size, 0)[:2] for size in sizes], dtype=np.int64).reshape(-1, 2)

    count, sizes = len(capacities), [size for vms in loads for size in vms]
    hosts = Hosts(
        default_names("host", count),
        rows(capacities),
        zones or [""] * count,
        ~np.isin(np.arange(count), disabled),
        traits,
    )
    host = np.array([k for k, vms in enumerate(loads) for _ in vms], dtype=np.int64)
    fields = {k: v if isinstance(v[0], str) else np.array(v) for k, v in vm_fields.items()}
    names = default_names("vm", len(sizes))
    vms = Vms.of(names, rows(sizes), host=host, **fields)
    resources = [Resource("VCPU"), Resource("VGPU")]
    return Inventory(resources, hosts, vms, groups)


def history(settings, samples, pools=1):
    """``samples`` are (seconds ago, the first pool's vCPUs), oldest first."""
    made = History(pools, 2, settings)
    for ago, vcpus in samples:
        load = np.zeros((pools, 2), dtype=np.int64)
        load[0, 0] = vcpus
        made.note(NOW - ago, load)
    return made
