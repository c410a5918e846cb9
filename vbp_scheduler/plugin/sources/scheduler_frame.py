"""What Nova's scheduler knows about the running request but does not pass to filters.

It has just read every candidate's capacity and use from Placement. Reading them from its stack
frame costs nothing, where asking Placement again would add a quarter to the request's time.
Nothing there is changed, and the plugin asks Placement itself if the frame is not as expected.
"""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from vbp_scheduler.plugin.sources import placement


@dataclasses.dataclass(frozen=True)
class Call:
    instance_uuids: Sequence[str]
    summaries: Mapping[str, placement.Summary]
    candidates: Mapping[str, Sequence[Any]]  # allocation requests, by provider


def find(spec: Any) -> Call | None:
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_name != "_schedule":
        frame = frame.f_back
    if frame is None or frame.f_locals.get("spec_obj") is not spec:
        return None
    names = ("instance_uuids", "provider_summaries", "alloc_reqs_by_rp_uuid")
    uuids, summaries, candidates = map(frame.f_locals.get, names)
    if isinstance(uuids, list) and isinstance(summaries, dict) and isinstance(candidates, dict):
        return Call(uuids, summaries, candidates) if uuids and summaries else None
    return None
