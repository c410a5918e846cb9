"""A cloud to boot servers on, through the compute API."""

from __future__ import annotations

import contextlib
import copy
import functools
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any
from unittest import mock

import sqlalchemy as sa
from nova import context as nova_context
from nova.conductor import api as conductor_api
from nova.db.api import api as api_db
from nova.db.main import api as cell_db

from tools.nova_in_process import driver, front, placement, services

PATIENCE_S = 600  # only a test that fails waits this long
_BUILD_REQUEST = sa.text("SELECT id FROM build_requests WHERE instance_uuid = :uuid")
_STATES = sa.text("SELECT vm_state, task_state FROM instances WHERE uuid = :uuid")


class Cloud:
    """A context manager; one at a time in a process. ``conf`` is the text of nova.conf."""

    IMAGE = "155d900f-4e14-4e4c-a73d-069cbf4541e6"  # one of the image fixture's

    def __init__(self, conf: str, cells: int = 1) -> None:
        self._conf, self._cells = conf, cells
        self._flavors: dict[str, str] = {}
        self.drivers: dict[str, driver.SizedDriver] = {}
        self.scheduler: Any = None

    def __enter__(self) -> Cloud:
        self.services = services.Services(self._cells)
        try:
            self.services.setUp()
            self.api = self.services.api
            self.placement = placement.Placement(self.services.placement)
            self.restart_scheduler(self._conf)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.services.stop()

    @property
    def log(self) -> str:
        """What all services have logged, from INFO up."""
        return self.services.stdlog.logger.output

    @functools.cached_property
    def front(self) -> front.Front:
        return front.Front(self.services)

    def clouds_yaml(self) -> str:
        """The text of a clouds.yaml whose cloud "nova" is this one, for code in this process."""
        return self.front.clouds_yaml()

    def restart_scheduler(self, conf: str) -> None:
        if self.scheduler:
            self.scheduler.stop()
            self.scheduler = None
        self.services.read_conf(conf)
        self.scheduler = self.services.start_service("scheduler", host=f"s-{uuid.uuid4()}")

    def add_host(
        self,
        name: str,
        vcpus: int,
        ram_mb: int,
        disk_gb: int = 1000,
        cell: int = 1,
        **hardware: int,
    ) -> str:
        """Start a compute service; return the UUID of its provider. See ``driver.Hardware``."""
        self.drivers[name] = driver.SizedDriver(vcpus, ram_mb, disk_gb, driver.Hardware(**hardware))

        def load(virtapi: Any, *_: object) -> driver.SizedDriver:
            self.drivers[name].virtapi = virtapi
            return self.drivers[name]

        with mock.patch("nova.virt.driver.load_compute_driver", load):
            self.services._start_compute(name, f"cell{cell}")
        return self.placement.uuid_of(name)

    def force_down(self, host: str) -> None:
        [service] = self.api.get_services(binary="nova-compute", host=host)
        self.api.put_service(service["id"], {"forced_down": True})

    def add_aggregate(self, name: str, hosts: Sequence[str], **metadata: str) -> None:
        aggregate = self.api.post_aggregate({"aggregate": {"name": name}})["id"]
        for host in hosts:
            self.api.add_host_to_aggregate(aggregate, host)
        self.api.post_aggregate_action(aggregate, {"set_metadata": {"metadata": metadata}})

    def flavor(
        self, vcpus: int, ram_mb: int, disk_gb: int = 1, specs: Mapping[str, str] | None = None
    ) -> str:
        """Return the id of such a flavor, which is made on first use."""
        key = repr((vcpus, ram_mb, disk_gb, specs))
        if key not in self._flavors:
            name = f"flavor-{len(self._flavors)}"
            body = {"id": name, "name": name, "vcpus": vcpus, "ram": ram_mb, "disk": disk_gb}
            self.api.post_flavor({"flavor": body})
            if specs:
                self.api.post_extra_spec(name, {"extra_specs": specs})
            self._flavors[key] = name
        return self._flavors[key]

    def group(self, policy: str, **rules: int) -> str:
        body = {"name": policy, "policy": policy, **({"rules": rules} if rules else {})}
        return self.api.post_server_groups(body)["id"]

    def create(
        self, flavor: str, count: int = 1, group: str | None = None, **fields: Any
    ) -> list[str]:
        """Ask for servers in one request, and return their ids without waiting."""
        server = {"name": "vm", "imageRef": self.IMAGE, "flavorRef": flavor, "networks": "none"}
        server.update(fields, min_count=count, max_count=count, return_reservation_id=count > 1)
        hints = {**server.pop("hints", {}), **({"group": group} if group else {})}
        body = {"server": server, "os:scheduler_hints": hints}
        reply = self.api.api_post("/servers", body).body
        if count == 1:
            return [reply["server"]["id"]]
        found = self.api.get_servers(detail=False, search_opts=reply)
        return [server["id"] for server in found]

    def boot(
        self, flavor: str, count: int = 1, group: str | None = None, **fields: Any
    ) -> list[str | None]:
        """Create servers and wait; return the host of each, or None for one in ERROR."""
        return self.hosts_of(self.create(flavor, count, group, **fields))

    def hosts_of(self, servers: Sequence[str]) -> list[str | None]:
        settled = [self.wait(server) for server in servers]
        return [s["OS-EXT-SRV-ATTR:host"] if s["status"] != "ERROR" else None for s in settled]

    def wait(self, server: str, statuses: Sequence[str] = ("ACTIVE", "ERROR")) -> dict[str, Any]:
        deadline, pause = time.monotonic() + PATIENCE_S, 0.05
        while time.monotonic() < deadline:
            if not self._is_busy(server):
                found = self.api.get_server(server)
                is_idle = found["status"] == "ERROR" or not found["OS-EXT-STS:task_state"]
                if found["status"] in statuses and is_idle:
                    return found
            time.sleep(pause)
            pause = min(pause * 1.2, 1)
        found = self.api.get_server(server)
        raise TimeoutError(f"server {server} is {found['status']}, not {' or '.join(statuses)}")

    def _is_busy(self, server: str) -> bool:
        """Asking the API instead would take as much CPU as the services need."""
        context = nova_context.get_admin_context()
        with api_db.context_manager.reader.using(context) as session:
            if session.execute(_BUILD_REQUEST, {"uuid": server}).all():
                return True
        with cell_db.get_context_manager(context).reader.using(context) as session:
            rows = session.execute(_STATES, {"uuid": server}).all()
        return any(vm == "building" or (task and vm != "error") for vm, task in rows)

    @contextlib.contextmanager
    def holding(self) -> Iterator[list[Callable[[], None]]]:
        """Keep new requests pending, as a busy conductor's queue does.

        Yields a list that gets a function for each request: calling it lets the request go on.
        """
        held: list[Callable[[], None]] = []
        send = conductor_api.ComputeTaskAPI.schedule_and_build_instances

        def hold(api: Any, context: Any, *args: Any, **kwargs: Any) -> None:
            held.append(functools.partial(send, api, copy.copy(context), *args, **kwargs))

        with mock.patch.object(conductor_api.ComputeTaskAPI, "schedule_and_build_instances", hold):
            yield held
