"""The comparisons that Nova allows in the value of an extra spec."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

_Compare = Callable[[Any, Any], bool]
_OF_NUMBERS: dict[str, _Compare] = {
    "=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    ">=": operator.ge,
    "<=": operator.le,
}
_OF_TEXTS: dict[str, _Compare] = {
    "s==": operator.eq,
    "s!=": operator.ne,
    "s<": operator.lt,
    "s<=": operator.le,
    "s>": operator.gt,
    "s>=": operator.ge,
    "<in>": operator.contains,
}


def accepts(spec: str, value: str) -> bool:
    """Whether a host's ``value`` meets a spec such as ``ssd``, ``>= 4`` or ``<or> a <or> b``."""
    sign, *operands = spec.split() or [""]
    if sign == "<or>":
        return value in operands[::2]
    if sign == "<all-in>":
        return bool(operands) and all(operand in value for operand in operands)
    if sign in _OF_TEXTS:
        return bool(operands) and _OF_TEXTS[sign](value, operands[0])
    if sign in _OF_NUMBERS:
        try:
            return _OF_NUMBERS[sign](float(value), float(operands[0]))
        except (IndexError, ValueError):
            return False
    return value == spec
