"""Migrations that do not finish."""

import pytest

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import libvirt_host, power, processes, services


def test_apply_leaves_a_migration_that_passes_its_timeout_to_nova(cloud, tmp_path):
    [uuid] = steps.boot(cloud, busy=A)
    before = guests.everywhere()[uuid]
    guests.slow_down_migration(uuid)
    steps.plan_by_hand(tmp_path, (uuid, A, B))

    result = steps.apply(tmp_path, "--keep-going", "--timeout=8")
    assert result.returncode == 1
    assert cloud.server(uuid)["status"] == "MIGRATING"
    assert "after 8 s (--timeout)" in result.stderr
    assert steps.refusals(cloud) == [(uuid, "server")]
    processes.wait_for("the copy to begin", lambda: guests.is_copying_disk(uuid, A))
    addresses = {listener.rpartition(":")[0] for listener in commands.listening()}
    assert addresses <= {"127.0.0.1", libvirt_host.address(B)}

    guests.speed_up_migration(uuid, A)
    processes.wait_for("its end", lambda: steps.migrations(cloud, uuid) != ["running"])
    processes.wait_for("the clean-up", lambda: len(cloud.allocations()) == 1)
    assert steps.migrations(cloud, uuid) == ["completed"]
    steps.assert_guests(cloud, {uuid: before.on(B)})
    assert steps.marked_to_stay(tmp_path) == {uuid}


class TestNovasOwnLimit:
    """Nova 34 leaves a server in ERROR when it aborts its migration. The guest runs on."""

    @pytest.fixture(scope="class", autouse=True)
    def short_limit(self, admin):
        power.switch_on(A)
        # Nova multiplies it by the GB to copy, and counts at least four.
        services.restart_compute(A, "[libvirt]\nlive_migration_completion_timeout = 1\n")
        yield
        services.restart_compute(A)

    def test_apply_blames_the_server_and_starts_no_other_migration(self, cloud, tmp_path):
        busy, other = steps.boot(cloud, busy=A, other=B)
        before = guests.everywhere()
        guests.slow_down_migration(busy)
        steps.plan_by_hand(tmp_path, (busy, A, C), (other, B, C))

        result = steps.apply(tmp_path, "--keep-going")
        assert result.returncode == 1
        assert cloud.server(busy)["status"] == "ERROR"
        assert "live_migration_completion_timeout" in result.stderr
        assert steps.migrations(cloud, other) == []
        assert steps.refusals(cloud) == [(busy, "server")]
        assert guests.everywhere() == before
        guests.wait_for_tick(busy)

    def test_optimize_migrates_nothing_more_until_it_is_resumed(self, cloud, tmp_path):
        busy, *_ = steps.boot(cloud, busy=A, web=B, db=B)
        guests.slow_down_migration(busy)
        assert steps.optimize(tmp_path, "--once").returncode == 1
        assert cloud.server(busy)["status"] == "ERROR"

        cloud.delete([busy])
        [late] = steps.boot(cloud, late=C)
        before = guests.everywhere()
        halted = steps.optimize(tmp_path, "--once")
        assert steps.migrations(cloud, late) == []
        assert halted.returncode == 1
        assert "--resume" in halted.stderr

        assert steps.optimize(tmp_path, "--resume").returncode == 0
        assert steps.optimize(tmp_path, "--once").returncode == 0
        steps.assert_guests(cloud, {**before, late: before[late].on(B)})
