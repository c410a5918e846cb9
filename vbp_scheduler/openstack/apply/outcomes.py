"""How each move of a plan has ended, and what a failure means for those that have not begun."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Callable

from vbp_scheduler.openstack.apply.order import Order
from vbp_scheduler.openstack.apply.plan_file import MovePlan, PlannedMove


class MoveState(enum.Enum):
    MOVED = "moved"
    EARLIER = "done"  # it had been made already
    DELETED = "deleted"  # its server is gone, which is as good
    FAILED = "failed"
    LEFT = "left"  # not tried

    @property
    def is_done(self) -> bool:
        return self not in (MoveState.FAILED, MoveState.LEFT)


@dataclasses.dataclass(frozen=True)
class MoveResult:
    step: int  # the move's index in the plan
    move: PlannedMove
    state: MoveState
    reason: str = ""


class Outcomes:
    def __init__(self, plan: MovePlan, on_result: Callable[[MoveResult], object]) -> None:
        self._moves, self._on_result = plan.moves, on_result
        self._emptied = set(plan.emptied_hosts or ())
        self._order = Order(plan)
        self._given_up: set[str] = set()
        self.waiting = dict.fromkeys(range(len(plan.moves)))  # the steps not begun, in order
        self.results: dict[int, MoveResult] = {}

    def is_ready(self, step: int) -> bool:
        return all(earlier in self.results for earlier in self._order.after[step])

    def goals(self, step: int) -> list[str]:
        """The hosts that a move helps to empty."""
        return sorted(self._order.goals[step] - self._given_up)

    def end(self, step: int, state: MoveState, reason: str = "") -> None:
        self.waiting.pop(step, None)
        self.results[step] = MoveResult(step, self._moves[step], state, reason)
        self._on_result(self.results[step])

    def leave_what_depends_on(self, failed: int) -> None:
        """Skip the other moves of its host, and all that become impossible or pointless."""
        self._given_up.add(self._moves[failed].source)
        while abandoned := [(step, why) for step in self.waiting if (why := self._why_leave(step))]:
            for step, why in abandoned:
                self.end(step, MoveState.LEFT, why)
                self._given_up.update({self._moves[step].source} & self._emptied)

    def _why_leave(self, step: int) -> str | None:
        if (source := self._moves[step].source) in self._given_up:
            return f"another move from {source} could not be made"
        for earlier in sorted(self._order.after[step]):
            if earlier in self.results and not self.results[earlier].state.is_done:
                return f"it needs move {earlier + 1}, which was not made"
        if self._order.goals[step] and not self.goals(step):
            return f"it makes room for emptying {min(self._order.goals[step])}, which was given up"
        return None
