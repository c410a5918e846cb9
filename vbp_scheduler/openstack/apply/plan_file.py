"""Read the moves from the JSON that ``vbp consolidate`` prints."""

from __future__ import annotations

import dataclasses
import json
import os
import pathlib
from collections.abc import Mapping, Sequence

from vbp_scheduler.errors import BadInput
from vbp_scheduler.openstack import names

_ADVICE = "make it with 'vbp consolidate --format json'"


@dataclasses.dataclass(frozen=True)
class PlannedMove:
    vm: str
    source: str
    destination: str
    server_id: str = ""
    after: Sequence[int] = ()  # the earlier moves that must be done first, counted from 0

    @property
    def who(self) -> str:
        """The server's id or, in a plan that has none, its name."""
        return self.server_id or names.id_in(self.vm) or self.vm


@dataclasses.dataclass(frozen=True)
class MovePlan:
    moves: Sequence[PlannedMove]
    emptied_hosts: Sequence[str] | None = None  # None: the plan does not say what it is for
    ordered: bool = False
    written_s: float | None = None  # Unix time, which tells a server from a later namesake
    drained_hosts: Sequence[str] = ()  # asked to be empty, whether or not the plan can do that
    cold_migrate: bool = False  # stopped servers may move
    move_locked: bool = False
    staying: Mapping[str, str] = dataclasses.field(default_factory=dict)  # why, by a VM's name

    @property
    def promises_hosts(self) -> bool:
        """Whether it names the hosts that must be empty in the end."""
        return self.emptied_hosts is not None or bool(self.drained_hosts)

    @property
    def hosts_to_empty(self) -> list[str]:
        """Those that it names or else, as a guess, the sources that are no destinations."""
        if self.promises_hosts:
            return list(dict.fromkeys([*(self.emptied_hosts or ()), *self.drained_hosts]))
        sources = {move.source for move in self.moves}
        return sorted(sources - {move.destination for move in self.moves})


def read(path: str) -> MovePlan:
    try:
        document = json.loads(pathlib.Path(path).read_bytes())  # in any Unicode encoding
        written_s = os.path.getmtime(path)
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}", path) from None
    except json.JSONDecodeError as error:
        raise BadInput(f"not JSON ({error.msg}); {_ADVICE}", path, error.lineno) from None
    except (ValueError, RecursionError):
        raise BadInput(f"not JSON; {_ADVICE}", path) from None
    return dataclasses.replace(parse(document, path), written_s=written_s)


def parse(document: object, path: str | None = None) -> MovePlan:
    if not isinstance(document, dict) or not isinstance(document.get("moves"), list):
        raise BadInput(f'has no list of "moves"; {_ADVICE}', path)
    for key in ("emptied_hosts", "drained_hosts"):
        hosts = document.get(key)
        if hosts is not None and not (isinstance(hosts, list) and all(map(_is_text, hosts))):
            raise BadInput(f'"{key}" is not a list of names', path)
    for key in ("cold_migrate", "move_locked"):
        if not isinstance(document.get(key, False), bool):
            raise BadInput(f'"{key}" is neither true nor false', path)
    moves: list[PlannedMove] = []
    host_of: dict[str, str] = {}
    for step, entry in enumerate(document["moves"]):
        try:
            move = _move(entry, step)
            if host_of.get(move.who, move.source) != move.source:
                raise ValueError("does not start where its VM's last move ended")
        except ValueError as error:
            raise BadInput(f"move {step + 1} {error}", path) from None
        host_of[move.who] = move.destination
        moves.append(move)
    staying = _staying(document)
    return MovePlan(
        moves,
        document.get("emptied_hosts"),
        bool(document.get("ordered")),
        # A plan of version 2 names a drained host only beside the VMs that it leaves there.
        drained_hosts=document.get("drained_hosts") or sorted({vm["host"] for vm in staying}),
        staying={vm["vm"]: vm["reason"] for vm in staying},
        cold_migrate=document.get("cold_migrate", False),
        move_locked=document.get("move_locked", False),
    )


def _staying(document: dict[str, object]) -> list[dict[str, str]]:
    listed = document.get("staying")
    return [
        entry
        for entry in (listed if isinstance(listed, list) else ())
        if isinstance(entry, dict) and all(_is_text(entry.get(k)) for k in ("vm", "host", "reason"))
    ]


def _move(entry: object, step: int) -> PlannedMove:
    fields = entry if isinstance(entry, dict) else {}
    if not all(_is_text(fields.get(key)) for key in ("vm", "source", "destination")):
        raise ValueError('needs a "vm", a "source" and a "destination", as text')
    if fields["source"] == fields["destination"]:
        raise ValueError("has its source as its destination")
    server_id, after = fields.get("server_id") or "", fields.get("after") or []
    if server_id and not (isinstance(server_id, str) and names.is_id(server_id.lower())):
        raise ValueError('has a "server_id" that is not a UUID')
    if not (isinstance(after, list) and all(type(k) is int and 0 <= k < step for k in after)):
        raise ValueError('has an "after" that is not a list of earlier moves, counted from 0')
    return PlannedMove(
        fields["vm"], fields["source"], fields["destination"], server_id.lower(), tuple(after)
    )


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value)
