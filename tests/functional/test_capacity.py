"""``vbp capacity``'s counts, confirmed by booting on real Nova until it refuses."""

import json

import pytest

from tests.functional.migrations.commands import wait_for
from tools.nova_in_process import DEFAULTS, with_plugin
from vbp_scheduler.cli import main

# vCPUs, MB of RAM and GB of disk. Each flavor is stopped by another of them.
HOSTS = {"a": (8, 8192, 100), "b": (8, 16384, 60), "c": (12, 8192, 100)}
RUNNING = {"a": (1, 3072, 10), "b": (3, 1024, 10), "c": (2, 1024, 20)}
FLAVORS = {"cpu": (4, 1024, 5), "ram": (1, 5120, 5), "disk": (1, 512, 40)}


def table(rows, has_host=False):
    lines = [["name", "vcpus", "ram_mb", "disk_gb", *["host"] * has_host]]
    lines += [[name, *size, *[name] * has_host] for name, size in rows.items()]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


@pytest.fixture
def counted(tmp_path, capsys):
    tables = {"hosts": table(HOSTS), "vms": table(RUNNING, True), "flavors": table(FLAVORS)}
    for name, text in tables.items():
        (tmp_path / name).write_text(text)

    def counted(failures):
        files = [f"--{name}={tmp_path / name}" for name in tables]
        options = [f"--failures={failures}", "--format=json", "--time-limit=600"]
        assert main.main(["capacity", *files, *options]) == 0
        return {flavor["name"]: flavor for flavor in json.loads(capsys.readouterr().out)["flavors"]}

    return counted


def running(start, conf):
    cloud = start(hosts="", conf=conf)
    for host, size in HOSTS.items():
        cloud.uuid[host] = cloud.add_host(host, *size)
        assert cloud.boot(cloud.flavor(*RUNNING[host]), host=host) == [host]
    return cloud


def boot_until_refused(cloud, size):
    servers = []
    while cloud.hosts_of(latest := cloud.create(cloud.flavor(*size))) != [None]:
        servers += latest
    assert "No valid host" in cloud.wait(latest[0])["fault"]["message"]
    return servers


def delete(cloud, servers):
    for server in servers:
        cloud.api.delete_server(server)
    wait_for(lambda: not {found["id"] for found in cloud.api.get_servers(False)} & set(servers))


def test_nova_refuses_the_first_boot_past_the_count(start, counted):
    counts, cloud = counted(failures=0), running(start, DEFAULTS)
    assert [flavor["runs_out"] for flavor in counts.values()] == ["VCPU", "MEMORY_MB", "DISK_GB"]
    for name, size in FLAVORS.items():
        servers = boot_until_refused(cloud, size)
        assert len(servers) == counts[name]["fits"] > 0
        delete(cloud, servers)


def test_with_the_count_booted_the_servers_of_any_host_can_be_replaced(start, counted):
    flavor, cloud = counted(failures=1)["cpu"], running(start, with_plugin())
    size, booted = FLAVORS["cpu"], 0
    for host, (vcpus, _, _) in HOSTS.items():
        room = (vcpus - RUNNING[host][0]) // size[0]
        for _ in range(room - flavor["held_back"].get(host, 0)):
            assert cloud.boot(cloud.flavor(*size), host=host) == [host]
            booted += 1
    assert booted == flavor["fits"] > 0

    # Each host fails in turn. Its servers' replacements are booted, the largest first, and deleted.
    for host in HOSTS:
        lost = [s["flavor"] for s in cloud.api.get_servers() if s["OS-EXT-SRV-ATTR:host"] == host]
        [service] = cloud.api.get_services(binary="nova-compute", host=host)
        cloud.api.put_service(service["id"], {"forced_down": True})
        restarted = []
        for each in sorted(lost, key=lambda each: -each["vcpus"]):
            restarted += cloud.create(cloud.flavor(each["vcpus"], each["ram"], each["disk"]))
            assert cloud.hosts_of(restarted[-1:])[0] in HOSTS.keys() - {host}
        delete(cloud, restarted)
        cloud.api.put_service(service["id"], {"forced_down": False})
    assert booted + len(boot_until_refused(cloud, size)) == flavor["fits_without_failover"]
