"""Why a VM must stay on its host, and the options that let it move after all.

A VM's ``stay_reason`` lists all of its reasons, separated by semicolons. Four are single words
with a fixed meaning. Any other text is a reason that no option overrides.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory, Vms

STOPPED, LOCKED, SUSPENDED, EXEMPT = "stopped", "locked", "suspended", "exempt"
_WORDS = (STOPPED, LOCKED, SUSPENDED, EXEMPT)
FLAGS = {STOPPED: "--cold-migrate", LOCKED: "--move-locked"}
# The snapshot's other reasons begin with a verb, so that they can follow "it".
_PREDICATE = re.compile(r"(is|was|has|holds|could) ")


def join(reasons: Iterable[str]) -> str:
    return "; ".join(reasons)


def split(text: str) -> list[str]:
    reasons = filter(None, map(str.strip, text.split(";")))
    return list(dict.fromkeys(r.lower() if r.lower() in _WORDS else r for r in reasons))


def allow_moves(
    inventory: Inventory,
    cold_migrate: bool = False,
    move_locked: bool = False,
    drained: Sequence[int] = (),
) -> Inventory:
    """Make the VMs movable that have no reason to stay but those that the options override.

    An exempt VM moves only off a ``drained`` host. The reasons are kept, for ``is_stopped``.
    """
    vms = inventory.vms
    overridden = {word for word, is_on in ((STOPPED, cold_migrate), (LOCKED, move_locked)) if is_on}
    freed = _held_only_by(vms, overridden)
    freed |= _held_only_by(vms, {*overridden, EXEMPT}) & np.isin(vms.host, drained)
    if not (freed & ~vms.movable).any():
        return inventory
    return dataclasses.replace(inventory, vms=dataclasses.replace(vms, movable=vms.movable | freed))


def is_stopped(vms: Vms, vm: int) -> bool:
    """Whether moving a VM takes a cold migration."""
    return STOPPED in split(vms.stay_reasons[vm])


def describe(text: str) -> str:
    """Turn a ``stay_reason`` into a clause, such as "it is stopped and locked"."""
    reasons = split(text)
    words = [reason for reason in reasons if reason in _WORDS]
    predicates = [f"is {' and '.join(words)}"] if words else []
    for reason in reasons:
        if reason not in _WORDS:
            predicates.append(
                reason if _PREDICATE.match(reason) else f"is marked to stay ({reason})"
            )
    return f"it {' and '.join(predicates) or 'is marked to stay (movable is false)'}"


def explain(text: str, cold_migrate: bool = False, move_locked: bool = False) -> str:
    """Say why a VM stays on a drained host under these options, and what would move it."""
    overridden = {EXEMPT: True, STOPPED: cold_migrate, LOCKED: move_locked}
    left = [reason for reason in split(text) if not overridden.get(reason)]
    said = describe(join(left))
    if not left or not set(left) <= {*FLAGS, SUSPENDED}:
        return said
    steps = ["resume it and take a new snapshot"] if SUSPENDED in left else []
    if flags := [FLAGS[reason] for reason in left if reason in FLAGS]:
        steps.append(f"give {' and '.join(flags)}")
    return f"{said}; {', and '.join(steps)} to move it"


def _held_only_by(vms: Vms, reasons: set[str]) -> model.Bools:
    texts = {text for text in set(vms.stay_reasons) if set() < set(split(text)) <= reasons}
    return np.array([text in texts for text in vms.stay_reasons], dtype=bool)
