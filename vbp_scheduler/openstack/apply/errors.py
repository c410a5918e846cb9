"""The ways in which a move ends without having been made."""

from __future__ import annotations

from vbp_scheduler.openstack.restrictions.refusals import RefusalScope


class MoveFailed(Exception):
    """The cloud does not match the plan, or Nova did not carry out a move."""

    def __init__(self, reason: str, refusal_scope: RefusalScope | None = None) -> None:
        super().__init__(reason)
        self.refusal_scope = refusal_scope  # set if the same attempt would fail again


class ServerDamaged(MoveFailed):
    """The server is worse off than before the move."""


class ServerDeleted(Exception):
    pass


class CalledOff(Exception):
    """Nova was not asked."""
