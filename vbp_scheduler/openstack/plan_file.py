"""Read the moves from the JSON that ``vbp consolidate`` prints."""

from __future__ import annotations

import dataclasses
import json
import pathlib

from vbp_scheduler.formats.errors import BadInput

_ADVICE = "make it with 'vbp consolidate --format json'"


@dataclasses.dataclass(frozen=True)
class Move:
    vm: str
    source: str
    destination: str


def read(path: str) -> list[Move]:
    try:
        document = json.loads(pathlib.Path(path).read_bytes())  # in any Unicode encoding
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}", path) from None
    except json.JSONDecodeError as error:
        raise BadInput(f"not JSON ({error.msg}); {_ADVICE}", path, error.lineno) from None
    except (ValueError, RecursionError):
        raise BadInput(f"not JSON; {_ADVICE}", path) from None
    if not isinstance(document, dict) or not isinstance(document.get("moves"), list):
        raise BadInput(f'has no list of "moves"; {_ADVICE}', path)
    moves: list[Move] = []
    host_of: dict[str, str] = {}
    for number, entry in enumerate(document["moves"], 1):
        if not _is_move(entry):
            raise BadInput(
                f'move {number} needs a "vm", a "source" and a "destination", as text', path
            )
        move = Move(entry["vm"], entry["source"], entry["destination"])
        if move.source == move.destination:
            raise BadInput(f"move {number} has its source as its destination", path)
        if host_of.get(move.vm, move.source) != move.source:
            raise BadInput(f"move {number} does not start where its VM's last move ended", path)
        host_of[move.vm] = move.destination
        moves.append(move)
    return moves


def _is_move(entry: object) -> bool:
    fields = entry if isinstance(entry, dict) else {}
    return all(fields.get(key) and isinstance(fields[key], str) for key in Move.__annotations__)
