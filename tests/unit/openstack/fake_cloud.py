"""Nova's and Placement's replies, from a small cloud held in dictionaries. Pages hold two items."""

import re
import time
import urllib.parse
import uuid

import requests_mock

URL = "http://127.0.0.1/fake"
HOST, NODE = "OS-EXT-SRV-ATTR:host", "OS-EXT-SRV-ATTR:hypervisor_hostname"
TASK = "OS-EXT-STS:task_state"
PAGE = 2
NOW_S = 1_700_000_000


class FakeCloud:
    def __init__(self, mocker):
        self.services, self.hypervisors, self.providers = {}, [], {}
        self.servers, self.groups, self.migrations = {}, [], []
        self.aggregates, self.images, self.deleted = [], {}, {}
        self.refused = set()  # servers that the scheduler will not move
        self.actions = {}  # by server, the newest first
        self.polls_per_migration = 2
        self.posted, self.most_at_once = [], 0
        self.after_migration = lambda: None
        self._count = 0
        mocker.register_uri(requests_mock.ANY, re.compile(URL), json=self._answer)

    def new_id(self):
        self._count += 1
        return str(uuid.UUID(int=self._count))

    def add_provider(self, root=None, reserved=0, ratio=1.0, **totals):
        new = self.new_id()
        stock = {"reserved": reserved, "allocation_ratio": ratio, "min_unit": 1, "step_size": 1}
        inventories = {name: {"total": n, "max_unit": n, **stock} for name, n in totals.items()}
        self.providers[new] = {"root": root or new, "inventories": inventories, "allocations": {}}
        self.providers[new].update(traits=[], aggregates=[])
        return new

    def add_host(self, host, node=None, kind="QEMU", totals=None, **service):
        root = self.add_provider(**(totals or {"VCPU": 8, "MEMORY_MB": 8192}))
        defaults = {"zone": "nova", "status": "enabled", "state": "up", "forced_down": False}
        self.services[host] = {"host": host, "disabled_reason": None, **defaults, **service}
        self.hypervisors.append(
            {
                "id": root,
                "hypervisor_hostname": node or f"{host}.example",
                "hypervisor_type": kind,
                "service": {"host": host},
            }
        )
        return root

    def add_server(self, name, root, vcpus=1, specs=None, **fields):
        new = self.new_id()
        flavor = {"vcpus": vcpus, "ram": 1024, "extra_specs": specs or {}}
        server = {"id": new, "name": name, "status": "ACTIVE", TASK: None, "flavor": flavor}
        server.update(tenant_id="ours", image="", created=stamp(), updated=stamp())
        server["OS-SRV-USG:launched_at"] = stamp()
        self.servers[new] = {**server, **self._place(root), **fields}
        if root:
            self.allocate(new, root, VCPU=vcpus, MEMORY_MB=1024)
        return new

    def add_group(self, name, policy, members, **rules):
        group = {"name": name, "policy": policy, "members": members, "rules": rules}
        self.groups.append({"id": self.new_id(), **group})

    def delete(self, server, at=None):
        gone = {"status": "DELETED", "updated": at or stamp(), TASK: None}
        self.deleted[server] = {**self.servers.pop(server), **gone}
        for provider in self.providers.values():
            provider["allocations"].pop(server, None)

    def allocate(self, consumer, provider, **resources):
        self.providers[provider]["allocations"][consumer] = {"resources": resources}

    def start_migration(self, server, host):
        [source] = [p["allocations"] for p in self.providers.values() if server in p["allocations"]]
        [root] = [found["id"] for found in self.hypervisors if found["service"]["host"] == host]
        record = {
            "id": len(self.migrations),
            "uuid": self.new_id(),
            "created_at": stamp(),
            "polls": 0,
        }
        record.update(updated_at=stamp(), dest_compute=None if server in self.refused else host)
        record.update(instance_uuid=server, status="error", root=root, source=source)
        record["hosts"] = [self.servers[server][HOST], host]
        self.migrations.append(record)
        self.most_at_once = max(
            self.most_at_once, 1 + sum(bool(s[TASK]) for s in self.servers.values())
        )
        if server not in self.refused:
            record["status"] = "running"
            self.providers[root]["allocations"][server] = source[record["uuid"]] = source.pop(
                server
            )
            self.servers[server].update({TASK: "migrating", "status": "MIGRATING"})

    def _advance(self):
        """As in Nova, the server is on its new host some time before the old room is freed."""
        for record in self.migrations:
            record["polls"] += record["status"] == "running"
            if record["status"] == "running" and record["polls"] == self.polls_per_migration:
                arrived = {TASK: None, "status": "ACTIVE", **self._place(record["root"])}
                self.servers[record["instance_uuid"]].update(arrived)
                self.after_migration()
            elif record["polls"] == self.polls_per_migration + 20 and record["status"] == "running":
                record["status"] = "completed"
                del record["source"][record["uuid"]]

    def _place(self, root):
        for found in self.hypervisors:
            if found["id"] == root:
                return {HOST: found["service"]["host"], NODE: found["hypervisor_hostname"]}
        return {HOST: None, NODE: None}

    def _answer(self, request, context):
        url = urllib.parse.urlsplit(request.url)
        service, *path = url.path.strip("/").split("/")[1:]
        query = dict(urllib.parse.parse_qsl(url.query))
        if not path:
            low, high = ("1.0", "1.39") if service == "placement" else ("2.1", "2.100")
            version = {
                "id": f"v{low}",
                "status": "CURRENT",
                "min_version": low,
                "max_version": high,
            }
            return {"versions": [{**version, "links": [{"rel": "self", "href": request.url}]}]}
        if request.method == "POST" and path[0] == "os-aggregates":
            return self._write_aggregate(path, request.json())
        if request.method != "GET":
            self.posted.append(request.json())
            self.start_migration(path[1], request.json()["os-migrateLive"]["host"])
            return {}
        try:
            if service == "image":
                return self.images[path[-1]]
            return (self._nova if service == "compute" else self._placement)(path, query)
        except KeyError:
            context.status_code = 404
            return {"itemNotFound": {"message": "It could not be found."}}

    def _write_aggregate(self, path, body):
        if "aggregate" in body:
            new = self.new_id()
            empty = {"id": new, "uuid": new, "hosts": [], "metadata": {}}
            self.aggregates.append({**body["aggregate"], **empty})
            return {"aggregate": self.aggregates[-1]}
        [aggregate] = [each for each in self.aggregates if str(each.get("id")) == path[1]]
        merged = {**aggregate["metadata"], **body["set_metadata"]["metadata"]}
        aggregate["metadata"] = {key: text for key, text in merged.items() if text}
        return {"aggregate": aggregate}

    def _nova(self, path, query):
        if path == ["servers", "detail"]:
            servers = [] if "deleted" in query else list(self.servers.values())
            if since := query.get("changes-since"):
                servers = [s for s in (*servers, *self.deleted.values()) if s["updated"] >= since]
            servers = [s for s in servers if query.get("host") in (None, s.get(HOST))]
            servers.sort(key=lambda server: (server["created"], server["id"]), reverse=True)
            return _page("servers", servers * ("all_tenants" in query), query)
        if path[0] == "os-aggregates":
            return {"aggregates": self.aggregates}
        if path[0] == "os-hypervisors" and path[1:] not in ([], ["detail"]):
            return {"hypervisor": {found["id"]: found for found in self.hypervisors}[path[1]]}
        if path[0] == "os-hypervisors":
            return _page("hypervisors", self.hypervisors, query)
        if path[0] == "os-services":
            return {"services": list(self.services.values())}
        if path[0] == "os-server-groups" and path[1:]:
            return {"server_group": {group["id"]: group for group in self.groups}[path[1]]}
        if path[0] == "os-server-groups":
            groups = self.groups * ("all_projects" in query)
            return {"server_groups": groups[int(query["offset"]) :][:PAGE]}
        if path[2:] == ["os-instance-actions"]:
            return {"instanceActions": self.actions[path[1]]}
        if len(path) > 2:
            raise KeyError(path)
        self._advance()
        if path[0] == "os-migrations":
            if not (wanted := query.get("instance_uuid") or query.get("host")):
                return {"migrations": []}  # those of the last day: no test has made any by then
            found = [m for m in self.migrations if wanted in (m["instance_uuid"], *m["hosts"])]
            return {"migrations": found * (query.get("migration_type") != "migration")}
        return {"server": self.servers[path[1]]}

    def _placement(self, path, query):
        if path[0] == "allocations":
            held = {key: p["allocations"].get(path[1]) for key, p in self.providers.items()}
            return {"allocations": {key: found for key, found in held.items() if found}}
        if len(path) == 1:
            rows = [
                {"uuid": key, "name": key, "root_provider_uuid": p["root"]}
                for key, p in self.providers.items()
                if query.get("required") in (None, *p["traits"])
                and query.get("member_of") in (None, *(f"in:{a}" for a in p["aggregates"]))
            ]
            return {"resource_providers": rows}
        return {path[2]: self.providers[path[1]][path[2]]}


def stamp(days_ago=0.0):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(NOW_S - days_ago * 86_400))


def _page(key, items, query):
    start = [item["id"] for item in items].index(query["marker"]) + 1 if "marker" in query else 0
    page = items[start : start + PAGE]
    if len(page) < PAGE:
        return {key: page}
    link = {"rel": "next", "href": f"http://127.0.0.1/behind-a-proxy?marker={page[-1]['id']}"}
    return {key: page, f"{key}_links": [link]}
