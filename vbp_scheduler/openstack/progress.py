"""How a long read tells its caller how far it has come."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")


class Bar(Protocol):
    def update(self, done: float) -> None: ...


# Given a label and the amount of work.
Bars = Callable[[str, float], contextlib.AbstractContextManager[Bar]]


class _Unseen:
    def update(self, done: float) -> None:
        pass


def unseen(label: str, total: float) -> contextlib.AbstractContextManager[Bar]:
    return contextlib.nullcontext(_Unseen())


def counted(items: Iterable[_Item], bars: Bars, label: str, total: float) -> Iterator[_Item]:
    with bars(label, total) as bar:
        for done, item in enumerate(items, 1):
            bar.update(done)
            yield item
