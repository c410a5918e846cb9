"""Read the server groups of a VMs table."""

from __future__ import annotations

import re

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import ServerGroup
from vbp_scheduler.errors import quote
from vbp_scheduler.formats import cells, numbers
from vbp_scheduler.formats.sheet import Sheet

_POLICIES = list(model.Policy)
_POLICY_CODES = {policy.value.replace("-", ""): code for code, policy in enumerate(_POLICIES)}
_NOT_GIVEN = -1


def read(sheet: Sheet, notation: numbers.Notation) -> tuple[list[ServerGroup], model.Ints]:
    """Return the groups, and each row's group. One row of a group is enough to give its policy."""
    index = {"": model.NO_GROUP}
    codes, rows = sheet.parse("group", lambda c: index.setdefault(cells.unguard(c), len(index) - 1))
    group_of = np.array(codes, dtype=np.int64)[rows]
    names = list(index)[1:]

    def agreed(key: str, parsed: tuple[list[int], model.Ints]) -> list[int]:
        given = np.array(parsed[0], dtype=np.int64)[parsed[1]]
        return _one_for_each_group(sheet, key, given, group_of, names)

    policies = agreed("policy", sheet.parse("policy", _policy))
    key = "max_server_per_host"
    most = agreed(key, sheet.parse(key, lambda cell: _at_least_one(cell, notation)))
    groups = []
    for group, (name, policy, limit) in enumerate(zip(names, policies, most)):
        if cause := _fault(policy, limit):
            raise sheet.error(int(np.argmax(group_of == group)), f"group {quote(name)} {cause}")
        groups.append(ServerGroup(name, _POLICIES[policy], max(limit, 1)))
    return groups, group_of


def _one_for_each_group(
    sheet: Sheet, key: str, given: model.Ints, group_of: model.Ints, names: list[str]
) -> list[int]:
    """Return each group's value in a column, or raise BadInput if its rows disagree."""
    rows_with_value = np.flatnonzero(given != _NOT_GIVEN)
    groups = group_of[rows_with_value]
    if (groups == model.NO_GROUP).any():
        raise sheet.error(rows_with_value[groups.argmin()], f"{key} is given, but no group")
    agreed = np.full(len(names), _NOT_GIVEN, dtype=np.int64)
    present, first = np.unique(groups, return_index=True)
    agreed[present] = given[rows_with_value[first]]
    differs = given[rows_with_value] != agreed[groups]
    if differs.any():
        group = groups[differs.argmax()]
        row = sheet.rows[rows_with_value[np.argmax(groups == group)]]
        cause = f"group {quote(names[group])} has another {key} in row {row}"
        raise sheet.error(rows_with_value[differs.argmax()], cause)
    return agreed.tolist()


def _fault(policy: int, limit: int) -> str:
    if policy == _NOT_GIVEN:
        return "has no policy"
    if limit > 1 and _POLICIES[policy] is not model.Policy.ANTI_AFFINITY:
        return "has max_server_per_host, which only anti-affinity takes"
    return ""


def _policy(cell: str) -> int:
    word = re.sub(r"[\W_]", "", cell.lower())
    if cell and word not in _POLICY_CODES:
        raise ValueError(f"is not one of {', '.join(policy.value for policy in _POLICIES)}")
    return _POLICY_CODES.get(word, _NOT_GIVEN)


def _at_least_one(cell: str, notation: numbers.Notation) -> int:
    limit = notation.whole(cell) if cell else _NOT_GIVEN
    if limit == 0:
        raise ValueError("must be at least 1")
    return limit
