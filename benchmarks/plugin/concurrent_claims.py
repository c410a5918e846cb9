"""Does Placement accept simultaneous claims beyond a provider's capacity? Needs ``make cloud``.

No scheduler takes part. Placement is restarted with each of three configurations.
"""

from __future__ import annotations

import argparse
import concurrent.futures
import re
import sys
import uuid

import openstack.exceptions

from tools.cloud import client, layout, processes, services
from vbp_scheduler.results.render import as_text

CLAIMS, ROUNDS = 8, 4
CONF = layout.ETC / "placement.conf"


def accepted(cloud: client.Client, room: int) -> int:
    """Make all claims at once on a new provider, count those that succeed, and clean up."""
    provider = cloud.placement("POST", "/resource_providers", {"name": str(uuid.uuid4())})["uuid"]
    stock = {"resource_provider_generation": 0, "inventories": {"VGPU": {"total": room}}}
    cloud.placement("PUT", f"/resource_providers/{provider}/inventories", stock)
    body = {"project_id": "p", "user_id": "u", "consumer_generation": None}
    body["allocations"] = {provider: {"resources": {"VGPU": 1}}}

    def claim(path: str) -> str | None:
        try:
            cloud.placement("PUT", path, body)
        except openstack.exceptions.ConflictException:
            return None
        return path

    paths = [f"/allocations/{uuid.uuid4()}" for _ in range(CLAIMS)]
    with concurrent.futures.ThreadPoolExecutor(CLAIMS) as pool:
        held = list(filter(None, pool.map(claim, paths)))
    for path in [*held, f"/resource_providers/{provider}"]:
        cloud.placement("DELETE", path)
    return len(held)


def restart_placement(conf: str) -> None:
    CONF.write_text(conf)
    services.restart_api("placement")


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    if not processes.family("placement"):
        sys.exit("Start the cloud first: make cloud")
    cloud, isolated, rows = client.Client(), CONF.read_text(), []
    default = re.sub(r"\?init_command=.*", "", isolated)
    variants = {
        "defaults": default,
        "snapshot isolation": isolated,
        "retry count 1": f"{default}\n[placement]\nallocation_conflict_retry_count = 1\n",
    }
    try:
        for name, conf in variants.items():
            restart_placement(conf)
            rounds = [[accepted(cloud, room) for _ in range(ROUNDS)] for room in (3, CLAIMS)]
            rows.append([name, *(" ".join(map(str, counts)) for counts in rounds)])
    finally:
        restart_placement(isolated)
    header = [f"Accepted of {CLAIMS}", "Room for 3", "Room for all"]
    sys.stdout.writelines(as_text.table(header, rows))


if __name__ == "__main__":
    main()
