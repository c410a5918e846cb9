"""Find the state of the running request, and keep every fault of the plugin from reaching Nova."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from oslo_log import log as logging

from vbp_scheduler.plugin.request import NovaRequest
from vbp_scheduler.plugin.worker import Worker

LOG = logging.getLogger(__name__)
T = TypeVar("T")

# The state is an attribute of the request's RequestSpec object, but not one of its fields. So it is
# never saved, never shared with another request, and freed with the spec.
_ATTRIBUTE = "_vbp_scheduler_state"


@dataclasses.dataclass
class _State:
    hosts: dict[int, Any]  # by id(); Nova makes new HostStates for each request
    request: NovaRequest | None = None  # None after a fault


def state_of(spec: Any, hosts: Sequence[Any]) -> _State | None:
    """Return the state that an earlier call left for this request, or None if it is new."""
    state = getattr(spec, _ATTRIBUTE, None)
    return state if state and id(hosts[0]) in state.hosts else None


def call(worker: Worker, spec: Any, hosts: Sequence[Any], method: Callable[..., T]) -> T | None:
    """Plan the request if it is new, follow its claims, and return ``method(request, hosts)``.

    The result is None after a fault, and for a request that is left to Nova.
    """
    # Nova gives no UUID to a host that has not reported yet, and will not claim there.
    known = [host for host in hosts if host.uuid]
    state = state_of(spec, hosts)
    try:
        if state is None:
            state = _State({id(host): host for host in hosts})
            setattr(spec, _ATTRIBUTE, state)
            state.request = NovaRequest(worker, spec, known) if known else None
        if state.request is None or state.request.is_left_to_nova:
            return None
        if not worker.is_shadow:
            state.request.follow(known)
        return method(state.request, known)
    except Exception:
        LOG.warning("vbp fallback: planning failed; ranking by best fit", exc_info=True)
        if state:
            state.request = None
        return None
