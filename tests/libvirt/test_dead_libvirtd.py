"""libvirtd dies, while the host's nova-compute and its guests run on."""

import concurrent.futures

import pytest

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import power, processes


def blame(result):
    """What the error says after it has named the move."""
    [line] = [line for line in result.stderr.splitlines() if f"{A} -> {B}: " in line]
    return line.partition(f"{A} -> {B}: ")[2]


def test_on_a_source_it_teaches_nothing_about_the_destination(cloud, tmp_path):
    [uuid] = steps.boot(cloud, web=A)
    before = guests.everywhere()[uuid]
    # As for any drain, the source is disabled, so its service does not show the fault.
    cloud.only_enable([B])
    commands.plan(tmp_path, "--drain", A)
    steps.kill_libvirtd(A)

    result = steps.apply(tmp_path)
    assert result.returncode == 1
    assert steps.refusals(cloud) == []
    assert f"The fault lies with the source, {A}" in blame(result)

    power.switch_on(A)
    commands.plan(tmp_path, "--drain", A)
    assert steps.apply(tmp_path).returncode == 0
    steps.assert_guests(cloud, {uuid: before.on(B)})


def test_on_a_destination_it_leaves_no_lasting_record(cloud, tmp_path):
    [uuid] = steps.boot(cloud, web=A)
    before = guests.everywhere()
    steps.plan_by_hand(tmp_path, (uuid, A, B))
    steps.kill_libvirtd(B)
    processes.wait_for("Nova to disable it", lambda: cloud.services()[B]["status"] == "disabled")
    result = steps.apply(tmp_path)
    assert result.returncode == 1
    assert f"the hypervisor of the destination, {B}, does not answer" in blame(result)

    # Nova disables a service only when the connection is lost, and not again.
    cloud.only_enable([A, B, C])
    result = steps.apply(tmp_path)
    assert result.returncode == 1
    assert steps.refusals(cloud) == []
    assert f"The fault lies with the destination, {B}" in blame(result)
    power.switch_on(B)
    steps.assert_guests(cloud, before)


@pytest.mark.parametrize(("role", "host"), [("source", A), ("destination", B)])
def test_during_the_copy_that_host_is_blamed_and_the_guest_runs_on(cloud, tmp_path, role, host):
    [uuid] = steps.boot(cloud, web=A)
    before = guests.everywhere()
    guests.slow_down_migration(uuid)
    steps.plan_by_hand(tmp_path, (uuid, A, B))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        applying = pool.submit(steps.apply, tmp_path)
        processes.wait_for("the copy", lambda: guests.is_copying_disk(uuid, A) or applying.done())
        steps.kill_libvirtd(host)
    result = applying.result()
    assert result.returncode == 1
    assert cloud.server(uuid)["status"] == "ERROR"  # Nova's doing
    assert "ERROR" in blame(result)
    assert f"the {role}, {host}" in blame(result)
    assert steps.refusals(cloud) == []
    power.switch_on(host)
    assert guests.everywhere() == before
    guests.wait_for_tick(uuid)


def test_on_a_parked_host_it_keeps_the_host_from_waking(cloud, tmp_path):
    steps.boot(cloud, web=A)
    assert steps.optimize(tmp_path, "--once", settings="park = true\n").returncode == 0
    [parked] = [host for host, s in cloud.services().items() if s["status"] == "disabled"]
    steps.kill_libvirtd(parked)

    # A healthy host of this cloud shows every 5 s that its libvirtd answers.
    result = steps.optimize(tmp_path, "--wake-all", settings="hypervisor_timeout = 11\n")
    assert result.returncode == 1
    assert f"{parked} is up, but its hypervisor does not answer" in result.stderr
    assert cloud.services()[parked]["status"] == "disabled"

    power.switch_on(parked)
    assert steps.optimize(tmp_path, "--wake-all").returncode == 0
    steps.boot(cloud, late=parked)
