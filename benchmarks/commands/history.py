"""Memory and time of ``vbp snapshot --history``, against a stand-in API on 127.0.0.1.

The baseline is a client that only fetches and parses the same pages.
"""

from __future__ import annotations

import argparse
import http.server
import json
import os
import pathlib
import subprocess
import sys
import tempfile
import threading
import time
import urllib.parse
import urllib.request
import uuid

from vbp_scheduler.openstack.api import time_stamp
from vbp_scheduler.results.render import as_text

DAYS, PAGE, PER_HOST = 30, 1000, 100
FLAVORS = [(1, 2), (2, 4), (2, 8), (4, 8), (4, 16), (8, 16), (8, 32)]  # vCPUs, GB of RAM


class Cloud:
    """Server 0 is the newest, and the first ``running`` have not been deleted."""

    def __init__(self, servers: int, running: int) -> None:
        self.servers, self.running, self.now_s = servers, running, time.time()
        self.hosts = max(running // PER_HOST, 1)

    def answer(self, path: list[str], query: dict[str, str]) -> object:
        if len(path) == 1:
            low, high = ("1.0", "1.39") if path == ["placement"] else ("2.1", "2.100")
            version = {
                "id": f"v{low}",
                "status": "CURRENT",
                "min_version": low,
                "max_version": high,
            }
            return {"versions": [{**version, "links": [{"rel": "self", "href": ""}]}]}
        if path[0] == "image":
            return {"disk_format": "qcow2"}
        if path[0] == "placement":
            return self._placement(path[2:], query)
        if path[1] == "servers":
            return self._page(query)
        key = path[1].removeprefix("os-").replace("-", "_")
        make = {"services": _service, "hypervisors": _hypervisor}.get(key)
        return {key: list(map(make, range(self.hosts))) if make else []}

    def _placement(self, path: list[str], query: dict[str, str]) -> object:
        if not path:
            roots = [] if query else [_id(1, host) for host in range(self.hosts)]
            return {"resource_providers": [{"uuid": k, "root_provider_uuid": k} for k in roots]}
        stock = {"reserved": 0, "allocation_ratio": 1.0, "min_unit": 1, "step_size": 1}
        totals = {"VCPU": 8 * PER_HOST, "MEMORY_MB": 32_768 * PER_HOST}
        residents = range(_number(path[0]), self.running, self.hosts)
        return {
            "inventories": {k: {"total": n, "max_unit": n, **stock} for k, n in totals.items()},
            "traits": [],
            "allocations": {_id(0, k): {"resources": _size(k)} for k in residents},
        }

    def _page(self, query: dict[str, str]) -> object:
        first = _number(query["marker"]) + 1 if "marker" in query else 0
        end = self.servers if "changes-since" in query else self.running
        page = [self._server(k) for k in range(first, min(first + PAGE, end))]
        links = [{"rel": "next", "href": f"?marker={page[-1]['id']}"}] if len(page) == PAGE else []
        return {"servers": page, "servers_links": links}

    def _server(self, k: int) -> dict[str, object]:
        created_s = self.now_s - 3600 - (DAYS - 1) * 86_400 * k / self.servers
        is_gone, size, host = k >= self.running, _size(k), f"compute-{k % self.hosts}"
        return {
            "id": _id(0, k),
            "name": f"worker-of-some-cluster-{k}",
            "status": "DELETED" if is_gone else "ACTIVE",
            "tenant_id": _id(2, k % 2000).replace("-", ""),
            "created": time_stamp(created_s),
            "updated": time_stamp(created_s + 3000),
            "flavor": {
                "original_name": f"m{k % len(FLAVORS)}",
                "vcpus": size["VCPU"],
                "ram": size["MEMORY_MB"],
                "disk": 20,
                "extra_specs": {"hw_rng:allowed": "True", "quota:disk_read_iops_sec": "5000"},
            },
            "image": {"id": _id(3, k % 50), "properties": {"hw_disk_bus": "virtio"}},
            "metadata": {"cluster": str(k // 10), "role": "worker"},
            "addresses": {"private": [{"addr": f"10.0.{k // 256 % 256}.{k % 256}", "version": 4}]},
            "OS-EXT-SRV-ATTR:host": host,
            "OS-EXT-SRV-ATTR:hypervisor_hostname": host,
            "OS-EXT-SRV-ATTR:reservation_id": f"r-{k:08x}",
            "OS-EXT-SRV-ATTR:user_data": "x" * 1000,
            "OS-EXT-STS:task_state": None,
            "OS-SRV-USG:launched_at": time_stamp(created_s + 10),
            "OS-SRV-USG:terminated_at": time_stamp(created_s + 3000) if is_gone else None,
        }


def _id(kind: int, number: int) -> str:
    return str(uuid.UUID(int=kind << 64 | number))


def _number(text: str) -> int:
    return int(text[-12:], 16)


def _size(server: int) -> dict[str, int]:
    vcpus, ram_gb = FLAVORS[server % len(FLAVORS)]
    return {"VCPU": vcpus, "MEMORY_MB": ram_gb * 1024}


def _service(host: int) -> dict[str, object]:
    state = {"status": "enabled", "state": "up", "forced_down": False}
    return {"host": f"compute-{host}", "zone": "nova", **state}


def _hypervisor(host: int) -> dict[str, object]:
    name = f"compute-{host}"
    kind = {"hypervisor_type": "QEMU", "running_vms": PER_HOST}
    return {"id": _id(1, host), "hypervisor_hostname": name, "service": {"host": name}, **kind}


def serve(cloud: Cloud) -> http.server.ThreadingHTTPServer:
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            url = urllib.parse.urlsplit(self.path)
            query = dict(urllib.parse.parse_qsl(url.query))
            body = json.dumps(cloud.answer(url.path.strip("/").split("/"), query)).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: object) -> None:
            pass

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


def bare_cpu_s_per_server(url: str) -> float:
    direct, pages = urllib.request.build_opener(urllib.request.ProxyHandler({})), 20
    started, count = time.thread_time(), 0
    for _ in range(pages):
        with direct.open(f"{url}/compute/servers/detail?changes-since=0") as reply:
            count += len(json.load(reply)["servers"])
    return (time.thread_time() - started) / count


def measure(folder: pathlib.Path, servers: int, running: int) -> list[object]:
    with serve(Cloud(servers, running)) as server:
        url = f"http://127.0.0.1:{server.server_port}"
        entry = {f"{s}_endpoint_override": f"{url}/{s}" for s in ("compute", "placement", "image")}
        login = {"auth_type": "none", "auth": {"endpoint": url}}
        (folder / "clouds.yaml").write_text(json.dumps({"clouds": {"bench": {**login, **entry}}}))
        command = [pathlib.Path(sys.executable).with_name("vbp"), "snapshot", folder]
        environment = {"OS_CLIENT_CONFIG_FILE": str(folder / "clouds.yaml"), "OS_CLOUD": "bench"}
        environment["PYTHONPATH"] = os.environ.get("PYTHONPATH", "")
        child = subprocess.Popen(
            [*command, f"--history={DAYS}"], env=environment, stdout=sys.stderr
        )
        _, status, usage = os.wait4(child.pid, 0)
        bare_s = bare_cpu_s_per_server(url) * (servers + running)
        server.shutdown()
    with (folder / "workload.csv").open("rb") as file:
        if status or sum(1 for _ in file) != servers + 1:
            raise SystemExit("the workload is not complete")
    cpu_s = usage.ru_utime + usage.ru_stime
    return [
        f"{servers:,}",
        f"{running:,}",
        usage.ru_maxrss // 1024,
        round(cpu_s),
        f"{cpu_s / bare_s:.1f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", type=int, default=500_000)
    parser.add_argument("--running", type=float, nargs="+", default=[0.1], metavar="SHARE")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        counts = [int(args.servers * share) for share in args.running]
        rows = [measure(pathlib.Path(folder), args.servers, running) for running in counts]
    header = ["Servers", "Running", "Peak MB", "CPU (s)", "x fetching alone"]
    sys.stdout.writelines(as_text.table(header, rows))


if __name__ == "__main__":
    main()
