"""Ask Ganeti's hroller for its waves. It is in Debian's package ganeti-htools."""

from __future__ import annotations

import pathlib
import subprocess
import tempfile
from collections.abc import Iterator

from vbp_scheduler.cloud.inventory import Inventory

_GROUP = "00000000-0000-0000-0000-000000000001"
_PLENTY = 10**7


def waves(program: str, cloud: Inventory) -> int | None:
    """Return the number of waves by RAM alone, or None if hroller finds no plan."""
    with tempfile.TemporaryDirectory() as folder:
        path = pathlib.Path(folder, "cluster.data")
        path.write_text("\n".join(_lines(cloud)) + "\n")
        command = [program, "-t", str(path), "--full-evacuation", "--no-headers"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        if "Not enough capacity" not in done.stderr:
            raise SystemExit(f"hroller failed: {done.stderr}")
        return None
    groups = done.stdout.split()
    if sorted(",".join(groups).split(",")) != sorted(cloud.hosts.names):
        raise SystemExit("hroller did not name each host once")
    return len(groups)


def _lines(cloud: Inventory) -> Iterator[str]:
    """Write htools' text format: groups, nodes, instances, tags and policies."""
    k = [resource.name for resource in cloud.resources].index("MEMORY_MB")
    total = cloud.hosts.capacity[:, k]
    free = total - cloud.load(cloud.vms.host)[:, k]
    yield from (f"default|{_GROUP}|preferred||", "")
    for host, name in enumerate(cloud.hosts.names):
        role = "N" if host else "M"
        yield f"{name}|{total[host]}|0|{free[host]}|{_PLENTY}|{_PLENTY}|{_PLENTY}|{role}|{_GROUP}|1"
    yield ""
    for name, demand, host in zip(cloud.vms.names, cloud.vms.demand, cloud.vms.host):
        yield f"{name}|{demand[k]}|1|1|running|Y|{cloud.hosts.names[host]}||plain||0"
    yield from ("", "")
