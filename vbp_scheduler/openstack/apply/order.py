"""Which moves wait for which, and which hosts each is made for. A step is a move's index."""

from __future__ import annotations

import collections

from vbp_scheduler.openstack.apply.plan_file import MovePlan


class Order:
    def __init__(self, plan: MovePlan) -> None:
        moves, emptied = plan.moves, set(plan.emptied_hosts or ())
        self.after = _prerequisites(plan)
        # A move empties its own source, or else makes room for the moves that wait for it.
        self.goals: list[set[str]] = [set() for _ in moves]
        for step in reversed(range(len(moves))):
            if moves[step].source in emptied:
                self.goals[step] = {moves[step].source}
            for earlier in self.after[step]:
                self.goals[earlier] |= self.goals[step]


def _prerequisites(plan: MovePlan) -> list[set[int]]:
    """A plan that does not state them gets all that could matter."""
    are_stated = any(move.after for move in plan.moves)
    departures: dict[str, list[int]] = collections.defaultdict(list)
    last_of: dict[str, int] = {}
    after = []
    for step, move in enumerate(plan.moves):
        after.append(set(move.after if are_stated else departures[move.destination]))
        if move.who in last_of:
            after[step].add(last_of[move.who])
        departures[move.source].append(step)
        last_of[move.who] = step
    return after
