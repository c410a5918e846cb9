"""``vbp optimize``, with hosts that really go off."""

from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import layout, libvirt_host, processes


def hosts_that_are_on():
    return {host for host in (A, B, C) if processes.family(libvirt_host.libvirtd(host))}


def test_a_round_empties_hosts_and_a_parked_one_takes_a_guest_again(cloud, tmp_path):
    steps.boot(cloud, web=A, db=B, cache=B, mail=C)
    before = guests.everywhere()
    settings = "park = true\n" + steps.POWER_COMMANDS
    assert steps.optimize(tmp_path, "--once", settings=settings).returncode == 0
    steps.assert_guests(cloud, {uuid: guest.on(B) for uuid, guest in before.items()})

    # One empty host stays on, so that the servers could be restarted.
    [parked] = set(layout.LIBVIRT_COMPUTES) - hosts_that_are_on()
    disabled = {host: s for host, s in cloud.services().items() if s["status"] == "disabled"}
    assert list(disabled) == [parked]
    assert disabled[parked]["disabled_reason"].startswith("vbp optimize: parked")

    assert steps.optimize(tmp_path, "--wake-all", settings=settings).returncode == 0
    [late] = steps.boot(cloud, late=parked)
    assert guests.everywhere()[late].host == parked
