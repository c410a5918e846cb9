"""Format numbers for results."""

from __future__ import annotations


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
