"""``vbp maintain``, with hosts that really go off. That would end any guest left on one."""

import sys

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A, B, C
from tools.cloud import libvirt_host, processes


def daemons():
    names = [name for host in (A, B, C) for name in (host, libvirt_host.libvirtd(host))]
    return {processes.family(name)[0] for name in names}


def test_every_host_is_restarted_and_every_guest_runs_on(cloud, tmp_path):
    steps.boot(cloud, web=A, db=B)
    before, old_daemons = guests.everywhere(), daemons()
    restart = tmp_path / "restart"
    switch = f"{sys.executable} -m tools.cloud.power"
    restart.write_text(f'#!/bin/sh\n{switch} off "$1" && {switch} on "$1"\n')
    restart.chmod(0o755)

    flags = ["--run", restart, "--yes", "--failures=0", "--settle=1"]
    result = commands.run("vbp", "maintain", *flags)
    assert result.returncode == 0
    assert "after 2 waves" in result.stdout
    assert old_daemons.isdisjoint(daemons())
    assert {service["status"] for service in cloud.services().values()} == {"enabled"}
    steps.assert_guests(cloud, {uuid: guest.on(C) for uuid, guest in before.items()})
