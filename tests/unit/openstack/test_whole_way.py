"""Snapshot, consolidate and apply, on random fake clouds."""

import json
import random

import pytest

from tests.unit.openstack.fake_cloud import HOST
from vbp_scheduler.cli import main


@pytest.mark.parametrize("seed", range(2))
def test_an_ordered_plan_is_carried_out_side_by_side_and_overfills_no_host(cloud, tmp_path, seed):
    pick, roots = random.Random(seed), [cloud.add_host(f"h{k}") for k in range(8)]
    for root in roots:
        for vcpus in pick.choice([(4, 2), (4, 1, 1), (3, 3)]):
            cloud.add_server("vm", root, vcpus)
    loads = []

    def note_loads():
        for provider in cloud.providers.values():
            loads.append(
                sum(held["resources"]["VCPU"] for held in provider["allocations"].values())
            )

    cloud.after_migration, cloud.polls_per_migration = note_loads, 30
    path = tmp_path / "plan.json"
    tables = [f"--hosts={tmp_path}/hosts.csv", f"--vms={tmp_path}/vms.csv"]
    main.main(["snapshot", str(tmp_path)])
    main.main(["consolidate", *tables, "--rearrange", "--failures=0", "--format=json", f"-o{path}"])
    plan = json.loads(path.read_text())
    assert any(move.get("after") for move in plan["moves"])
    assert main.main(["apply", str(path), "--yes", "--parallel=6"]) == 0
    assert (max(loads), cloud.most_at_once > 1) == (8, True)
    ended = {f"vm ({uuid})": server[HOST] for uuid, server in cloud.servers.items()}
    assert ended == {row["vm"]: row["host"] for row in plan["assignment"]}
