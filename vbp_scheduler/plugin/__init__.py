"""The Nova scheduler plugin. Nothing outside this package imports Nova.

Start at ``filter`` and ``weigher``. Both ask a ``request``, behind a ``guard`` against faults. It
reads its ``sources``, has their ``translation`` made, and drives ``vbp_scheduler.ranking``.

Nova loads filters and weighers by dotted path, and accepts a function that returns classes. These
two functions are the bridge from nova.conf to the entry points.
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
    manager: Any = stevedore.ExtensionManager(namespace, on_load_failure_callback=_stop)
    return [extension.plugin for extension in manager]


def _stop(manager: object, entry_point: object, error: BaseException) -> None:
    # stevedore would skip the class, and the scheduler would run without packing.
    raise error
