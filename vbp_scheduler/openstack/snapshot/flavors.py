"""The cloud's flavors, as VMs that could be booted."""

from __future__ import annotations

import numpy as np

from vbp_scheduler.cloud.inventory import Vms
from vbp_scheduler.openstack import servers
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.openstack.restrictions.boot_specs import BootSpec
from vbp_scheduler.openstack.snapshot import Snapshot, demands


def read(api: Api, taken: Snapshot) -> tuple[Vms, list[str]]:
    """Return a row for each flavor, and the names of those that need a class which no host has.

    A flavor takes the size and the rules of one of its running servers, if there is one.
    """
    inventory = taken.inventory
    classes = [resource.name for resource in inventory.resources]
    offered = {name for name, amounts in zip(classes, inventory.hosts.capacity.T) if amounts.any()}
    example = {
        taken.servers[uuid].flavor: vm
        for vm, uuid in enumerate(inventory.vms.server_ids)
        if uuid and inventory.vms.demand[vm].any()
    }
    rows, unoffered = {}, []
    for record in api.pages("/flavors/detail", "flavors", is_public="None"):
        flavor = servers.flavor_of(
            {
                **record,
                "original_name": record["name"],
                "ephemeral": record.get("OS-FLV-EXT-DATA:ephemeral"),
                "extra_specs": record.get("extra_specs", {}),
            }
        )
        boot_spec = BootSpec(flavor, flavor.specs, {})
        asked = demands.asked(boot_spec, boots_from_volume=False, has_pcpus="PCPU" in offered)
        if "DISK_GB" not in offered:  # it comes from a sharing provider
            del asked["DISK_GB"]
        if (vm := example.get(flavor)) is not None:
            rows[flavor.name] = inventory.vms.demand[vm].tolist(), inventory.vms.required_traits[vm]
        elif +asked and (+asked).keys() <= offered:
            rows[flavor.name] = (
                [asked[name] for name in classes],
                " ".join(boot_spec.named_traits()),
            )
        else:
            unoffered.append(flavor.name)
    demand = np.array([size for size, _ in rows.values()], np.int64).reshape(-1, len(classes))
    required = [terms for _, terms in rows.values()]
    return Vms.of(list(rows), demand, required_traits=required), unoffered
