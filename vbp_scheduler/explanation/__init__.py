"""Explain one server of a running cloud. This only reads.

Start with ``explain`` below. ``without_host`` says why a server found no host and what would make
room, ``running`` where one can move, and ``next_round`` why a round of the service leaves it.
``refusals`` groups the hosts by the rules' reasons, and ``unseen`` lists what the APIs hide.
"""

from __future__ import annotations

import re

from vbp_scheduler.errors import BadInput, name_some, quote
from vbp_scheduler.explanation import next_round, running, without_host
from vbp_scheduler.explanation.answer import Explanation
from vbp_scheduler.openstack import names, servers, snapshot
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.optimization.settings import OptimizeSettings


def explain(api: Api, wanted: str, settings: OptimizeSettings) -> Explanation:
    """``wanted`` is a server's id or name. Raises CloudError, and BadInput if it is not one's."""
    server = _find(api, wanted)
    if not server.host:
        taken = snapshot.take(
            api,
            exempt_tag=settings.exempt_tag,
            failure_domain=settings.failure_domain,
            without_host=server.id,
        )
        return without_host.explain(taken, _row_of(taken, server), settings)
    upcoming = next_round.NextRound(api, settings)
    return running.explain(upcoming, _row_of(upcoming.review.taken, server))


def _find(api: Api, wanted: str) -> servers.Server:
    if names.is_id(wanted.lower()) and (server := servers.get(api, wanted.lower())):
        return server
    # Nova takes the name as a regular expression, whose syntax depends on its database.
    plain = max(re.findall(r"[A-Za-z0-9-]*", wanted), key=len)
    listed = servers.listed(api, **({"name": plain} if plain else {}))
    namesakes = [server for server in listed if server.name == wanted]
    if len(namesakes) > 1:
        ids = name_some([f"{server.id} ({server.status})" for server in namesakes])
        raise BadInput(f"{len(namesakes):,} servers are named {quote(wanted)}; give an id: {ids}")
    if not namesakes:
        raise BadInput(f"no server of any project has the id or the name {quote(wanted)}")
    return namesakes[0]


def _row_of(taken: snapshot.Snapshot, server: servers.Server) -> int:
    ids = taken.inventory.vms.server_ids
    if server.id in ids:
        return ids.index(server.id)
    if now := taken.servers.get(server.id):
        raise BadInput(
            f"server {quote(server.name)} is on {quote(now.host)}, which Nova no longer has"
        )
    raise BadInput(f"server {quote(server.name)} has just been deleted")
