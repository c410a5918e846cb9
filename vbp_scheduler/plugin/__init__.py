"""The Nova scheduler plugin. Nothing outside this package imports Nova.

Start at ``filter`` and ``weigher``, which Nova calls. Both pass the call to a ``request``, through
a ``guard`` that catches every fault. The request reads the cloud's state with ``sources``, turns it
into arrays with ``translation``, and has ``vbp_scheduler.ranking`` order the hosts. ``plan_log``
writes a line for each instance.

Nova loads filters and weighers by dotted path, and accepts a function that returns classes. The two
functions here let nova.conf name the classes of the entry points.
"""

from __future__ import annotations

from typing import Any

import stevedore


def all_filters() -> list[type]:
    """For ``[filter_scheduler] available_filters``."""
    return _load("vbp_scheduler.filters")


def all_weighers() -> list[type]:
    """For ``[filter_scheduler] weight_classes``."""
    return _load("vbp_scheduler.weighers")


def _load(namespace: str) -> list[type]:
    manager: Any = stevedore.ExtensionManager(namespace, on_load_failure_callback=_raise_load_error)
    return [extension.plugin for extension in manager]


def _raise_load_error(manager: object, entry_point: object, error: BaseException) -> None:
    # stevedore would skip the class, and the scheduler would run without packing.
    raise error
