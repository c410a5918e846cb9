"""Small running clouds, and their best consolidation by brute force."""

import itertools

import numpy as np

from vbp_scheduler import inventory, model
from vbp_scheduler.consolidation import replay


def cloud(capacity, demand, host, groups=(), host_zones=None, enabled=None, **vm_fields):
    """Amounts are numbers for one resource, or rows for several."""
    capacity, demand = (np.array(rows, dtype=np.int64) for rows in (capacity, demand))
    dimensions = capacity.shape[1] if capacity.ndim == 2 else 1
    fields = {name: np.array(values) for name, values in vm_fields.items()}
    return inventory.Inventory(
        [inventory.Resource(f"CUSTOM_{k}") for k in range(dimensions)],
        inventory.Hosts(
            inventory.default_names("host", len(capacity)),
            capacity.reshape(-1, dimensions),
            [""] * len(capacity) if host_zones is None else list(host_zones),
            np.ones(len(capacity), dtype=bool) if enabled is None else np.array(enabled),
        ),
        inventory.Vms.of(
            inventory.default_names("vm", len(demand)),
            demand.reshape(-1, dimensions),
            host=np.array(host, dtype=np.int64),
            **fields,
        ),
        [inventory.ServerGroup(f"group-{i}", *rule) for i, rule in enumerate(groups)],
    )


def random_cloud(seed, max_vms=5, max_hosts=4):
    """VMs sit on random hosts, so capacities, zones and groups are often broken from the start."""
    rng = np.random.default_rng(seed)
    vms, hosts = rng.integers(max_vms // 2, max_vms + 1), rng.integers(2, max_hosts + 1)
    dimensions = rng.integers(1, 4)
    flavors = rng.integers(0, 7, (rng.integers(1, max_vms + 1), dimensions))
    shapes = rng.integers(6, 22, (rng.integers(1, hosts + 1), dimensions))
    policies = rng.choice(4, 3, p=[0.1, 0.7, 0.1, 0.1])
    return cloud(
        capacity=shapes[rng.integers(len(shapes), size=hosts)],
        demand=flavors[rng.integers(len(flavors), size=vms)],
        host=np.where(rng.random(vms) < 0.03, inventory.NOWHERE, rng.integers(hosts, size=vms)),
        groups=[(list(model.Policy)[policy], int(rng.integers(1, 3))) for policy in policies],
        host_zones=rng.choice(["a", "b"], hosts).tolist(),
        enabled=rng.random(hosts) < 0.9,
        zones=rng.choice(["", "a", "b", "gone"], vms, p=[0.78, 0.1, 0.1, 0.02]),
        movable=rng.random(vms) < 0.95,
        group=np.maximum(rng.integers(-3, 3, vms), model.NO_GROUP),
    )


def brute_force(found, max_moves):
    """Return the least (hosts, moves) of all move lists in which no VM moves twice."""
    now = found.vms.host
    affinity = [i for i, g in enumerate(found.groups) if g.policy is model.Policy.AFFINITY]
    stays = (now == inventory.NOWHERE) | np.isin(found.vms.group, affinity)
    hosts = range(len(found.hosts.names))
    costs = []
    for after in itertools.product(*([h] if stay else hosts for h, stay in zip(now, stays))):
        moves = [replay.Move(vm, a, b) for vm, (a, b) in enumerate(zip(now, after)) if a != b]
        if len(moves) <= max_moves and not {move.source for move in moves} & set(after):
            try:
                replay.carry_out(found, moves)
            except model.InfeasiblePlan:
                continue
            costs.append((len(set(after) - {inventory.NOWHERE}), len(moves)))
    return min(costs)
