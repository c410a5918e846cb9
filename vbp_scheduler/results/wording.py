"""Format numbers for results."""

from __future__ import annotations

import math

import numpy as np


def exact(amount: float) -> float:
    """Drop the noise of a float's last digits, and the point of a whole number."""
    amount = float(f"{amount:.14g}")
    return int(amount) if amount.is_integer() else amount


def number(amount: float) -> str:
    """Format a number with all its digits, such as "1,200.5"."""
    return f"{exact(amount):,}"


def counted(count: int, noun: str) -> str:
    """Format a count, such as "1 host" or "1,200 hosts"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    """Format a share, such as "81%", or "-" if it is not known."""
    return "-" if share is None or math.isnan(share) else f"{share:.0%}"


def small_percent(share: float) -> str:
    """Format a share that matters even when it is tiny, such as "0.021%"."""
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{np.format_float_positional(100 * share, 2, fractional=False, trim='-')}%"


def failing(failures: int, domain_name: str) -> str:
    """Say what fails, such as "a host fails" or "2 racks fail". An empty name stands for hosts."""
    if failures != 1:
        return f"{counted(failures, domain_name or 'host')} fail"
    return f"one {domain_name} fails" if domain_name else "a host fails"
