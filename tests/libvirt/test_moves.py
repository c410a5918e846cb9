"""Snapshot, consolidate and apply, by real migrations."""

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import libvirt_host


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
