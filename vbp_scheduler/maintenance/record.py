"""How far the present run has come, as notes in Nova. They are deleted when it ends.

A host's note has the id of its service, so a host that is installed anew inherits nothing.
"""

from __future__ import annotations

import enum
import hashlib
import json
import time
from collections.abc import Mapping, Sequence

from vbp_scheduler.openstack.api import Api, Json, time_stamp, unix_time
from vbp_scheduler.openstack.maintenance_lock import NOTES

_HOST_PREFIX = "host:"
_BEGUN, _CHANGED, _COMMAND_LINE = "begun", "changed", "command line"


class HostState(enum.Enum):
    TO_DO = None
    UNFINISHED = "unfinished"  # its command may have started, so it must not be enabled
    PATCHED = "patched"


def fingerprint(command: Sequence[str], selection: Sequence[str]) -> str:
    """Tell command lines apart without storing them, since a command may hold a password."""
    return hashlib.sha256(json.dumps([command, sorted(selection)]).encode()).hexdigest()[:16]


class Record:
    """Only the holder of the lock may change it. The changes raise CloudError."""

    def __init__(self, notes: Mapping[str, str]) -> None:
        self._notes = {
            key: text
            for key, text in notes.items()
            if key in (_BEGUN, _CHANGED, _COMMAND_LINE) or key.startswith(_HOST_PREFIX)
        }

    @classmethod
    def read(cls, api: Api) -> Record:
        return cls(NOTES.read(api))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Record) and self._notes == other._notes

    @property
    def begun(self) -> str:
        """When the run began, or "" if there is none."""
        return self._notes.get(_BEGUN, "")

    @property
    def idle_s(self) -> float:
        return time.time() - unix_time(self._notes.get(_CHANGED, self.begun))

    def is_of(self, command_line: str) -> bool:
        return self._notes.get(_COMMAND_LINE) == command_line

    def state(self, service: Json) -> HostState:
        text = self._notes.get(_HOST_PREFIX + service["id"], "").partition(" ")[0]
        return next((state for state in HostState if state.value == text), HostState.TO_DO)

    def hosts(self, state: HostState, services: Mapping[str, Json]) -> list[str]:
        return sorted(host for host, service in services.items() if self.state(service) is state)

    def begin(self, api: Api, command_line: str, resumes: bool) -> None:
        """Unless it ``resumes`` the recorded run, this forgets that run."""
        if not resumes and self._notes:
            self._write(api, dict.fromkeys(self._notes))
        self._write(api, {_BEGUN: self.begun or _now(), _COMMAND_LINE: command_line})

    def note(self, api: Api, service: Json, state: HostState) -> None:
        text = state.value and f"{state.value} {service['host']}"[:255]
        self._write(api, {_HOST_PREFIX + service["id"]: text})

    def _write(self, api: Api, changes: Mapping[str, str | None]) -> None:
        changes = {**changes, _CHANGED: _now()}
        NOTES.write(api, changes)
        self._notes = {key: text for key, text in {**self._notes, **changes}.items() if text}


def _now() -> str:
    return time_stamp(time.time())
