"""Small running clouds, and their best consolidation by brute force."""

import dataclasses
import itertools

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import (
    NOWHERE,
    Hosts,
    Inventory,
    Resource,
    ServerGroup,
    Vms,
    default_names,
)
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.solvers import packing


def cloud(
    capacity,
    demand,
    host,
    groups=(),
    host_zones=None,
    enabled=None,
    resources=None,
    cost=None,
    **vm_fields,
):
    """Amounts are numbers for one resource, or rows for several."""
    capacity, demand = (np.array(rows, dtype=np.int64) for rows in (capacity, demand))
    dimensions = capacity.shape[1] if capacity.ndim == 2 else 1
    fields = {name: np.array(values) for name, values in vm_fields.items()}
    return Inventory(
        [Resource(name) for name in resources or map("CUSTOM_{}".format, range(dimensions))],
        Hosts(
            default_names("host", len(capacity)),
            capacity.reshape(-1, dimensions),
            [""] * len(capacity) if host_zones is None else list(host_zones),
            np.ones(len(capacity), dtype=bool) if enabled is None else np.array(enabled),
            cost=None if cost is None else np.array(cost, dtype=float),
        ),
        Vms.of(
            default_names("vm", len(demand)),
            demand.reshape(-1, dimensions),
            host=np.array(host, dtype=np.int64),
            **fields,
        ),
        [ServerGroup(f"group-{i}", *rule) for i, rule in enumerate(groups)],
    )


def random_cloud(seed, max_vms=5, max_hosts=4, with_costs=False):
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
        host=np.where(rng.random(vms) < 0.03, NOWHERE, rng.integers(hosts, size=vms)),
        groups=[(list(model.Policy)[policy], int(rng.integers(1, 3))) for policy in policies],
        host_zones=rng.choice(["a", "b"], hosts).tolist(),
        enabled=rng.random(hosts) < 0.9,
        zones=rng.choice(["", "a", "b", "gone"], vms, p=[0.78, 0.1, 0.1, 0.02]),
        movable=rng.random(vms) < 0.95,
        group=np.maximum(rng.integers(-3, 3, vms), model.NO_GROUP),
        cost=rng.integers(1, 9, hosts) / 2 if with_costs else None,
    )


def brute_force(inventory, max_moves):
    """Return the least (hosts, moves) of all move lists in which no VM moves twice."""
    now = inventory.vms.host
    affinity = [i for i, g in enumerate(inventory.groups) if g.policy is model.Policy.AFFINITY]
    stays = (now == NOWHERE) | np.isin(inventory.vms.group, affinity)
    hosts = range(len(inventory.hosts.names))
    costs = []
    for after in itertools.product(*([h] if stay else hosts for h, stay in zip(now, stays))):
        moves = [plan_check.Move(vm, a, b) for vm, (a, b) in enumerate(zip(now, after)) if a != b]
        if len(moves) <= max_moves and not {move.source for move in moves} & set(after):
            try:
                plan_check.in_any_order(inventory, moves)
            except model.InfeasiblePlan:
                continue
            costs.append((cost_of(inventory, after), len(moves)))
    return min(costs)


def cost_of(inventory, host_of):
    in_use = inventory.vm_counts(np.array(host_of, dtype=np.int64)) > 0
    return in_use.sum() if inventory.hosts.cost is None else inventory.hosts.cost @ in_use


def reachable(inventory, closed=()):
    """Yield every assignment that moves can lead to, one by one and with no VM moved twice."""
    start = plan_check.start(inventory)
    waiting, seen = [start], {start.host_of.tobytes()}
    while waiting:
        state = waiting.pop()
        yield state.host_of
        for vm in np.flatnonzero(state.host_of == start.host_of):
            for host in set(np.flatnonzero(state.how_many(vm))) - {state.host_of[vm], *closed}:
                after = state.copy()
                after.move(vm, host)
                if after.host_of.tobytes() not in seen:
                    seen.add(after.host_of.tobytes())
                    waiting.append(after)


def tight_cloud(seed, hosts=4):
    """Hosts are well filled with few VMs, so that most gains take evictions."""
    rng = np.random.default_rng(seed)
    capacity, demand, host = rng.integers(9, 14, (hosts, 2)), [], []
    for index, free in enumerate(capacity.copy()):
        for size in rng.integers(1, 8, (2, 2)):
            if (size <= free).all():
                free -= size
                demand.append(size)
                host.append(index)
    group = np.where(rng.random(len(host)) < 0.3, 0, model.NO_GROUP)
    return cloud(capacity, demand, host, [(model.Policy.ANTI_AFFINITY,)], group=group)


def production_cloud(seed, hosts):
    """Flavors, GPUs, zones, traits and every kind of group, placed by the rules at random."""
    rng = np.random.default_rng(seed)
    models = np.array([[16, 64, 0], [32, 96, 0], [24, 128, 0], [32, 128, 2]])
    flavors = np.array(
        [[1, 2, 0], [2, 8, 0], [4, 8, 0], [4, 32, 0], [8, 16, 0], [12, 48, 0], [4, 16, 1]]
    )
    count = int(hosts * rng.uniform(1.5, 4.5))
    policies = [model.Policy.AFFINITY, *list(model.Policy)[1:] * 3]
    groups = [(policies[i], int(rng.integers(1, 3))) for i in rng.integers(10, size=hosts // 2)]
    inventory = cloud(
        models[rng.integers(len(models), size=hosts)],
        flavors[rng.integers(len(flavors), size=count)],
        [NOWHERE] * count,
        groups,
        host_zones=rng.choice(["a", "b"], hosts).tolist(),
        resources=["VCPU", "MEMORY_MB", "VGPU"],
        cost=rng.integers(2, 9, hosts) * 50 if seed % 5 == 4 else None,
        zones=rng.choice(["", "a", "b"], count, p=[0.8, 0.1, 0.1]),
        required_traits=rng.choice(["", "SSD", "!SSD"], count, p=[0.9, 0.05, 0.05]),
        movable=rng.random(count) < 0.97,
        group=np.where(rng.random(count) < 0.35, rng.integers(len(groups), size=count), -1),
    )
    traits = rng.choice(["", "SSD", "SSD max_unit:VCPU=8"], hosts).tolist()
    inventory = dataclasses.replace(
        inventory, hosts=dataclasses.replace(inventory.hosts, traits=traits)
    )
    state = packing.Packing(Cloud(inventory).problem(np.arange(count)))
    for vm in range(count):
        if len(with_room := np.flatnonzero(state.can_take(vm))):
            friends = np.intersect1d(
                with_room, state.host_of[inventory.vms.group == inventory.vms.group[vm]]
            )
            joins = (
                inventory.vms.group[vm] != model.NO_GROUP and len(friends) and rng.random() < 0.5
            )
            state.place(vm, int(rng.choice(friends if joins else with_room)))
    hosts = dataclasses.replace(inventory.hosts, enabled=rng.random(hosts) < 0.95)
    return moved(dataclasses.replace(inventory, hosts=hosts), state.host_of)


def moved(inventory, host_of):
    return dataclasses.replace(inventory, vms=dataclasses.replace(inventory.vms, host=host_of))
