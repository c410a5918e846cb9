"""Read what Nova's scheduler knows about the running request but does not pass to filters.

The scheduler has just read every candidate's capacity and usage from Placement. Taking them from
its stack frame costs nothing, while asking Placement again would add a quarter to the request's
time. Nothing in the frame is changed, and the plugin asks Placement itself if the frame is not as
expected.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import placement


@dataclasses.dataclass(frozen=True)
class SchedulerLocals:
    instance_uuids: Sequence[str]
    summaries: Mapping[str, placement.Summary]
    candidates: Mapping[str, Sequence[Any]]  # allocation requests, by provider


def find(spec: Any) -> SchedulerLocals | None:
    """Return the local variables of the ``_schedule`` call for this spec, or None."""
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_schedule":
        frame = frame.f_back
    if frame is None or frame.f_locals.get("spec_obj") is not spec:
        return None
    names = ("instance_uuids", "provider_summaries", "alloc_reqs_by_rp_uuid")
    uuids, summaries, candidates = map(frame.f_locals.get, names)
    if isinstance(uuids, list) and isinstance(summaries, dict) and isinstance(candidates, dict):
        return SchedulerLocals(uuids, summaries, candidates) if uuids and summaries else None
    return None
