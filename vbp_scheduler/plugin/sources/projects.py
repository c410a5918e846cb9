"""Read where a project's servers are, including those that are being built or moved."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping, Sequence

from nova.compute import task_states

from vbp_scheduler.plugin.sources import database, group_members, placement

# In these states, a server may have claimed on another host than the one that its row names.
_MOVING = group_members.SEEKING_A_HOST | {
    task_states.REBUILD_BLOCK_DEVICE_MAPPING,
    task_states.REBUILD_SPAWNING,
    task_states.RESIZE_MIGRATING,
}


@dataclasses.dataclass(frozen=True)
class ProjectServers:
    # For each project, how many servers have settled on each service host and node.
    settled: Mapping[str, Mapping[tuple[str, str], int]]
    on_their_way: Sequence[group_members.Member]  # the others; ``group`` is the project

    def with_claims(
        self, own: Collection[str], usages: Mapping[str, placement.Usage]
    ) -> ProjectServers:
        located = group_members.with_claims(self.on_their_way, own, usages)
        return dataclasses.replace(self, on_their_way=located)


def read(projects: Collection[str], cells: Collection[str]) -> ProjectServers:
    """Return the projects' servers in these cells. Shelved and failed ones have no host."""
    settled: dict[str, dict[tuple[str, str], int]] = {name: {} for name in projects if name}
    project_of = {}
    for cell in cells if settled else ():
        with database.cell(cell) as session:
            rows = database.project_instances(session, settled, _MOVING)
        for project, host, node, uuid, count in rows:
            if uuid:
                project_of[uuid] = project
            elif host and project in settled:
                settled[project][host, node] = count
    return ProjectServers(settled, group_members.find(project_of, cells))
