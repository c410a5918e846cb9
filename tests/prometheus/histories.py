"""What each exporter would have shown of servers whose true load is known."""

import uuid

import numpy as np

from tests.unit.openstack import fake_cloud

NOW_S, HOUR_S = fake_cloud.NOW_S, 3600
START_S = NOW_S - 6 * HOUR_S
CHANGE_S = (NOW_S - 3 * HOUR_S) // 300 * 300  # what happens to a server, happens here or soon after
COUNTER = "libvirt_domain_info_cpu_time_seconds_total"


def server_id(number):
    return str(uuid.UUID(int=1000 + number))


def add_servers(cloud, names):
    """The servers get the ids of their numbers, and were made long ago."""
    root = cloud.add_host("h", totals={"VCPU": 16, "MEMORY_MB": 65536, "ratio": 4.0})
    ids = map(server_id, range(len(names)))
    new_id, cloud.new_id = cloud.new_id, ids.__next__
    for name in names:
        cloud.add_server(name, root, vcpus=4, created=fake_cloud.stamp(100))
    cloud.new_id = new_id


def counter(cpus, start_s=START_S, end_s=NOW_S, scrape_s=30, poll_s=None):
    """Scrapes of a counter that begins at 0. ``cpus`` is a number, or one before and one after."""
    before, after = np.broadcast_to(cpus, 2)
    times_s = read_s = np.arange(start_s + 7, end_s, scrape_s)
    if poll_s:
        read_s = start_s + (times_s - start_s) // poll_s * poll_s
    used_s = before * (read_s - start_s) + (after - before) * np.maximum(read_s - CHANGE_S, 0)
    return list(zip(times_s.tolist(), used_s.tolist()))


def debian(number, host, samples, job="libvirt"):
    labels = f'domain="instance-{number}",instance="{host}",job="{job}",uuid="{server_id(number)}"'
    return {f"{COUNTER}{{{labels}}}": samples}


def inovex(number, host, samples, job="libvirt", info="libvirt_domain_openstack_info", key=None):
    """Every host has a domain of this one name, as hosts of different cells may."""
    labels = f'domain="instance-1",instance="{host}-{number}",job="{job}"'
    named = f'{info}{{{labels},{key or "instance_id"}="{server_id(number)}"}}'
    return {f"{COUNTER}{{{labels}}}": samples, named: [(time_s, 1) for time_s, _ in samples]}


def with_meta(number, host, samples, job="libvirt"):
    return inovex(number, host, samples, job, "libvirt_domain_info_meta", "uuid")


def ceilometer(number, host, samples, job="ceilometer"):
    labels = f'job="{job}",resource="{server_id(number)}",vm_instance="{host}"'
    return {f"ceilometer_cpu{{{labels}}}": [(time_s, used_s * 1e9) for time_s, used_s in samples]}
