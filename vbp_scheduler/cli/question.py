"""Ask the operator before a cloud is changed."""

from __future__ import annotations

import sys


def confirm(question: str) -> bool:
    """Anything but a yes, and the end of the input, is a no."""
    print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not answer.endswith("\n"):
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")
