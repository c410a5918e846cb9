"""Small random problems with every kind of rule, and their optimum by brute force."""

import itertools

import numpy as np

from vbp_scheduler import model


def random_problem(seed, max_vms=6, max_hosts=4):
    rng = np.random.default_rng(seed)
    vms, hosts = rng.integers(0, max_vms + 1), rng.integers(1, max_hosts + 1)
    dimensions = rng.integers(1, 4)
    flavors = rng.integers(0, 7, (rng.integers(1, max_vms + 1), dimensions))
    shapes = rng.integers(3, 14, (rng.integers(1, hosts + 1), dimensions))
    in_use = rng.random(hosts) < rng.choice([0, 0.4])
    used = rng.integers(0, 6, (hosts, dimensions)) * in_use[:, None]
    group_of = rng.integers(-2, rng.choice([0, 1, 3]), vms)
    return model.Problem(
        free=shapes[rng.integers(0, len(shapes), hosts)] - used,
        demand=flavors[rng.integers(0, len(flavors), vms)],
        in_use=in_use,
        allowed=rng.random((2, hosts)) < rng.choice([1, 1, 0.7]),
        allowed_row=rng.integers(0, 2, vms),
        groups=[
            model.Group(
                model.Policy.AFFINITY if rng.random() < 0.4 else model.Policy.ANTI_AFFINITY,
                members=np.flatnonzero(group_of == group).tolist(),
                max_per_host=int(rng.integers(1, 3)),
                residents={int(host): 1 for host in np.flatnonzero(in_use) if rng.random() < 0.4},
            )
            for group in np.unique(group_of[group_of >= 0])
        ],
    )


def with_costs(problem, costs):
    rules = problem.in_use, problem.allowed, problem.allowed_row, problem.groups
    return model.Problem(problem.free, problem.demand, *rules, costs=costs)


def brute_force(problem):
    """Return the least (VMs left out, cost) over all assignments."""
    choices = range(model.UNPLACED, problem.host_count)
    every = np.array(list(itertools.product(choices, repeat=problem.vm_count)), dtype=np.int64)
    on_host = every[:, None, :] == np.arange(problem.host_count)[:, None]
    within_capacity = (on_host @ problem.demand <= problem.free).all(axis=(1, 2))
    cost = (on_host.any(axis=2) | problem.in_use) @ problem.costs
    order = np.lexsort((cost, (every == model.UNPLACED).sum(axis=1)))
    for host_of in every[order[within_capacity[order]]]:
        try:
            problem.check(host_of)
        except model.InfeasiblePlan:
            continue
        return problem.cost(host_of)
    raise AssertionError("placing nothing is always feasible")
