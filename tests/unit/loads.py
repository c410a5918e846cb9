"""Small inventories with measured load."""

from __future__ import annotations

import dataclasses

import numpy as np

from vbp_scheduler.cloud.cpu_samples import CpuSamples
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names


def loaded(series, host=None, cpus=(10, 10), vcpus=8, step_s=300, room=100, **vm_fields):
    """Make a VM for each row of ``series``, and a host of ``room`` vCPUs for each of ``cpus``."""
    series = np.array(series, dtype=np.float32).reshape(len(series), -1)
    hosts = Hosts.of(default_names("host", len(cpus)), np.full((len(cpus), 1), room))
    demand = np.broadcast_to(vcpus, len(series)).astype(np.int64)[:, None]
    if host is not None:
        vm_fields["host"] = np.array(host)
    vm_fields.setdefault("sample_row", np.arange(len(series)))
    return Inventory(
        [Resource("VCPU")],
        dataclasses.replace(hosts, physical_cpus=np.array(cpus, dtype=float)),
        Vms.of(default_names("vm", len(series)), demand, **vm_fields),
        cpu_samples=CpuSamples(np.arange(series.shape[1]) * float(step_s), series),
    )
