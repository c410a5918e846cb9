"""What several tests do with the cloud and with ``vbp``."""

import contextlib
import csv
import json
import shlex
import sys

import psutil

from tests.cloud import books, commands
from tests.libvirt import guests
from tools.cloud import client, layout, libvirt_host, processes

A, B, C = layout.LIBVIRT_COMPUTES
_SWITCH = shlex.join([sys.executable, "-m", "tools.cloud.power"])
POWER_COMMANDS = f"power_off_command = {_SWITCH} off\npower_on_command = {_SWITCH} on\n"
# Nothing here waits for a server's age, or looks at the load that earlier tests have made.
_OPTIMIZE = f"""[optimize]
check_interval = 1
min_vm_age = 0
min_saving_time = 0
min_empty_time = 0
burst_margin = 0
spare_hosts = 0
lock_url = file://{layout.DATA}/locks
"""


def boot(cloud, flavor="guest", **hosts):
    """Boot a server of each name on its host, and return their ids once the guests run."""
    uuids = [cloud.submit(flavor, name=name, host=host) for name, host in hosts.items()]
    for uuid in uuids:
        server = cloud.settled(uuid)
        assert server["status"] == "ACTIVE", server.get("fault")
        guests.wait_for_boot(uuid)
    return uuids


def plan_by_hand(folder, *moves):
    """Each move is a server's id, its source and its destination."""
    listed = [dict(zip(("vm", "source", "destination"), move)) for move in moves]
    (folder / "plan.json").write_text(json.dumps({"moves": listed}))


def apply(folder, *flags):
    return commands.run("vbp", "apply", folder / "plan.json", "--yes", *flags)


def optimize(folder, *flags, settings=""):
    (folder / "vbp.conf").write_text(_OPTIMIZE + settings)
    return commands.run("vbp", "optimize", "--config-file", folder / "vbp.conf", *flags)


@contextlib.contextmanager
def frozen(host):
    """Hold the host's nova-compute still."""
    members = processes.family(host)
    for process in members:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.suspend()
    try:
        yield
    finally:
        for process in reversed(members):  # nsenter stops again if it sees its child stopped
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()


def kill_libvirtd(host):
    processes.stop(libvirt_host.libvirtd(host))


def marked_to_stay(folder):
    """The servers that a new snapshot marks to stay, by id."""
    assert commands.run("vbp", "snapshot", folder).returncode == 0
    rows = csv.DictReader((folder / "vms.csv").read_text("utf-8-sig").splitlines())
    return {row["server_id"] for row in rows if row["movable"] == "false"}


def migrations(cloud, uuid):
    """The status of each migration of a server, the newest first."""
    listed = cloud.nova("GET", f"/os-migrations?instance_uuid={uuid}")["migrations"]
    return [migration["status"] for migration in listed]


def refusals(cloud):
    """What vbp has recorded, as (server, "route" or "server")."""
    return [
        (key.partition(":")[0], value.split()[1])
        for aggregate in cloud.nova("GET", "/os-aggregates")["aggregates"]
        if aggregate["name"] == "vbp-refusals"
        for key, value in aggregate["metadata"].items()
    ]


def assert_guests(cloud, expected):
    """libvirt has just these guests, those that should run do, and Nova and Placement agree."""
    assert guests.everywhere() == expected
    for uuid, guest in expected.items():
        if guest.state == "running":
            guests.wait_for_tick(uuid)
    statuses = {
        "running": "ACTIVE",
        "paused": "PAUSED",
        "shut off": "SHUTOFF",
        "saved": "SUSPENDED",
    }
    assert {
        server["id"]: (server[client.HOST], server["status"]) for server in cloud.servers()
    } == {uuid: (guest.host, statuses[guest.state]) for uuid, guest in expected.items()}
    books.assert_balanced(cloud)
