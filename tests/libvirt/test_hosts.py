"""The libvirt hosts themselves."""

from tests.cloud import commands
from tests.libvirt import guests, steps
from tests.libvirt.steps import A
from tools.cloud import layout, libvirt_host, power, processes


def test_a_guest_outlives_libvirtd_and_ends_with_its_host(cloud):
    [uuid] = steps.boot(cloud, web=A)
    members = [process for name in processes.names() for process in processes.family(name)]
    [qemu] = [member for member in members if member.name().startswith("qemu-system")]
    assert uuid in qemu.cmdline()
    ports = [value for key, value in layout.settings().items() if key.endswith("_port")]
    assert commands.listening() == {f"127.0.0.1:{port}" for port in ports}

    steps.kill_libvirtd(A)
    assert not processes.family(libvirt_host.libvirtd(A))
    assert qemu.is_running()
    power.switch_off(A)
    assert not qemu.is_running()
    power.switch_on(A)
    assert guests.everywhere() == {uuid: guests.Guest(A, "shut off", None)}
