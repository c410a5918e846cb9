"""Group VMs into few classes, so that the LP stays small where sizes do not repeat."""

from __future__ import annotations

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.migration.drain_problem import DrainProblem


class SizeClasses:
    """The VMs of a problem in classes. Sizes and costs are the means of a class's VMs."""

    def __init__(self, drain: DrainProblem) -> None:
        self.class_of, self.sizes = _classify(drain)
        self.is_exact = bool((self.sizes[self.class_of] == drain.problem.demand).all())
        _, self.sample_vm, self.counts = np.unique(
            self.class_of, return_index=True, return_counts=True
        )
        self.moves = np.bincount(self.class_of, drain.moves) / self.counts
        # In typical moves, as ``DrainProblem.savings`` is.
        costs = np.bincount(self.class_of, drain.move_costs)
        self.move_costs = costs / self.counts / drain.typical_move_cost
        # For each host, how many VMs of each class it runs now.
        self.held = np.zeros((drain.problem.host_count, len(self.sizes)), dtype=np.int64)
        np.add.at(self.held, (drain.source, self.class_of), 1)


def _classify(drain: DrainProblem) -> tuple[model.Ints, model.Ints]:
    """Return each VM's class and each class's mean size. A class's VMs all suit the same hosts.

    The class that varies most is cut in two until each is one flavor, or the limit is reached.
    """
    demand, mask_of = drain.problem.demand, drain.problem.allowed_row
    classes = [np.flatnonzero(mask_of == row) for row in np.unique(mask_of)]
    spreads = [_spread(drain, vms) for vms in classes]
    for _ in range(drain.limits.size_classes * min(len(classes), 4) - len(classes)):
        widest = int(np.argmax([spread.sum() for spread in spreads]))
        if not spreads[widest].any():
            break
        vms, resource = classes.pop(widest), spreads.pop(widest).argmax()
        amounts = demand[vms, resource]
        is_small = amounts <= amounts.sum() // len(vms)
        for half in (vms[is_small], vms[~is_small]):
            classes.append(half)
            spreads.append(_spread(drain, half))
    class_of = np.zeros(len(demand), dtype=np.int64)
    for index, vms in enumerate(classes):
        class_of[vms] = index
    sizes = [(demand[vms].sum(axis=0) + len(vms) // 2) // len(vms) for vms in classes]
    return class_of, np.array(sizes)


def _spread(drain: DrainProblem, vms: model.Ints) -> model.Floats:
    demand = drain.problem.demand[vms]
    return np.var(demand - demand[0], axis=0) * drain.unit**2 * len(vms)
