"""Snapshot, consolidate and apply, by real migrations."""

import signal
import subprocess

import pytest

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import libvirt_host, processes


def test_scattered_guests_gather_on_one_host_and_keep_running(cloud, tmp_path):
    steps.boot(cloud, web=A, db=B, cache=C)
    before = guests.everywhere()
    plan = commands.plan(tmp_path)
    [destination] = {move["destination"] for move in plan["moves"]}
    assert steps.apply(tmp_path, "--parallel=2").returncode == 0
    steps.assert_guests(cloud, {uuid: guest.on(destination) for uuid, guest in before.items()})


def test_a_drain_takes_a_pinned_guest_to_the_only_free_cpu(cloud, tmp_path):
    moving, _ = steps.boot(cloud, "pinned", moving=A, staying=B)
    before = guests.everywhere()
    cloud.only_enable([B, C])
    commands.plan(tmp_path, "--drain", A)
    assert steps.apply(tmp_path).returncode == 0
    steps.assert_guests(cloud, {**before, moving: before[moving].on(C)})
    assert guests.cpus(moving) == {libvirt_host.cpus()[1]}


def line_about(name, result):
    [line] = [line for line in result.stderr.splitlines() if f"{A}: {name} " in line]
    return line


def test_a_drain_names_the_guests_that_stay_and_moves_more_on_request(cloud, tmp_path):
    ids = steps.boot(cloud, alpha=A, bravo=A, charlie=A, delta=A, echo=A)
    running, paused, stopped, locked, suspended = ids
    guests.write_to_disk(stopped, 42)
    cloud.act(paused, "pause")
    cloud.act(stopped, "os-stop")
    cloud.act(locked, "lock")
    cloud.act(suspended, "suspend")
    expected = guests.everywhere()
    states = [expected[uuid].state for uuid in ids]
    assert states == ["running", "paused", "shut off", "running", "saved"]
    cloud.only_enable([B])

    plan = commands.plan(tmp_path, "--drain", A)
    result = steps.apply(tmp_path)
    assert result.returncode == 1
    assert plan["drained_hosts"] == [A]
    assert "--cold-migrate" in line_about("charlie", result)
    assert "--move-locked" in line_about("delta", result)
    assert "suspended" in line_about("echo", result).lower()
    expected.update({uuid: expected[uuid].on(B) for uuid in (running, paused)})
    steps.assert_guests(cloud, expected)

    commands.plan(tmp_path, "--drain", A, "--cold-migrate", "--move-locked")
    result = steps.apply(tmp_path)
    assert result.returncode == 1
    assert "suspended" in line_about("echo", result).lower()
    expected.update({uuid: expected[uuid].on(B) for uuid in (stopped, locked)})
    steps.assert_guests(cloud, expected)
    assert [server["id"] for server in cloud.servers() if server["locked"]] == [locked]
    assert steps.migrations(cloud, stopped) == ["confirmed"]
    assert guests.disk_holds(stopped, 42)


@pytest.mark.parametrize("is_locked", [False, True], ids=["unlocked", "locked"])
def test_a_second_apply_confirms_the_cold_migration_of_a_killed_one(cloud, tmp_path, is_locked):
    [uuid] = steps.boot(cloud, archive=A)
    cloud.act(uuid, "os-stop")
    if is_locked:
        cloud.act(uuid, "lock")
    cloud.only_enable([B])
    assert commands.plan(tmp_path, "--drain", A, "--cold-migrate", "--move-locked")["moves"]

    # The destination is held still, so that the migration cannot end before the kill.
    command = ["vbp", "apply", tmp_path / "plan.json", "--yes"]
    with steps.frozen(B), subprocess.Popen(command, env=commands.environment()) as first:
        processes.wait_for("the move", lambda: steps.migrations(cloud, uuid) or first.poll())
        first.kill()
    assert first.returncode == -signal.SIGKILL
    assert cloud.settled(uuid)["status"] == "VERIFY_RESIZE"

    assert steps.apply(tmp_path).returncode == 0
    steps.assert_guests(cloud, {uuid: guests.Guest(B, "shut off", None)})
    assert cloud.server(uuid)["locked"] == is_locked
    assert steps.migrations(cloud, uuid) == ["confirmed"]
    assert not (libvirt_host.folder(A) / f"var/lib/nova/instances/{uuid}_resize").exists()
