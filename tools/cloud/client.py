"""The running cloud as its administrator sees it, through its public APIs."""

import collections
import concurrent.futures

import openstack.exceptions

from tools.cloud import catalog, layout, processes

HOST = "OS-EXT-SRV-ATTR:host"
TASK = "OS-EXT-STS:task_state"


class Client:
    def __init__(self, cloud=layout.CLOUD_NAME):
        self._connection = catalog.connect(cloud)
        self._image = self._connection.image.find_image(catalog.IMAGE, ignore_missing=False).id

    def nova(self, method, path, body=None):
        return _json(self._connection.compute.request(path, method, json=body, microversion="2.74"))

    def placement(self, method, path, body=None):
        proxy = self._connection.placement
        return _json(proxy.request(path, method, json=body, microversion="1.28"))

    def submit(self, flavor, name="vm", group=None, **more):
        """Ask for a server, and return its id without waiting."""
        server = {"name": name, "flavorRef": flavor, "imageRef": self._image, "networks": "none"}
        body = {"server": {**server, **more}}
        if group:
            body["os:scheduler_hints"] = {"group": group}
        return self.nova("POST", "/servers", body)["server"]["id"]

    def server(self, uuid):
        return self.nova("GET", f"/servers/{uuid}")["server"]

    def settled(self, uuid):
        def done():
            server = self.server(uuid)
            return server["status"] != "BUILD" and not server[TASK] and server

        return processes.wait_for(f"server {uuid}", done)

    def boot(self, flavor, **more):
        return self.settled(self.submit(flavor, **more))

    def boot_many(self, flavors, at_once, **more):
        """Keep that many boots under way until all have ended."""
        # One listing watches them all: a poll for each would take more time than the boots.
        waiting, building = collections.deque(flavors), set()
        started = []

        def all_ended():
            listed = self.nova("GET", "/servers?status=BUILD")["servers"] if building else []
            building.intersection_update(server["id"] for server in listed)
            room = min(at_once - len(building), len(waiting))
            new = _in_parallel(
                lambda flavor: self.submit(flavor, **more), [waiting.popleft() for _ in range(room)]
            )
            building.update(new)
            started.extend(new)
            return not building

        processes.wait_for("the boots", all_ended)
        servers = {server["id"]: server for server in self.servers()}
        # A listing can miss a server at the moment when it is handed to its cell.
        ended = {uuid: s for uuid, s in servers.items() if s["status"] != "BUILD"}
        return [ended.get(uuid) or self.settled(uuid) for uuid in started]

    def servers(self):
        return self.nova("GET", "/servers/detail?all_tenants=1")["servers"]

    def group(self, policy, name="group", **rules):
        body = {"name": name, "policy": policy, **({"rules": rules} if rules else {})}
        return self.nova("POST", "/os-server-groups", {"server_group": body})["server_group"]["id"]

    def act(self, uuid, action):
        """Stop, pause or lock a server, for example, and wait for that."""
        self.nova("POST", f"/servers/{uuid}/action", {action: None})
        return self.settled(uuid)

    def services(self):
        listed = self.nova("GET", "/os-services?binary=nova-compute")["services"]
        return {service["host"]: service for service in listed}

    def set_service(self, host, **body):
        self.nova("PUT", f"/os-services/{self.services()[host]['id']}", body)

    def only_enable(self, hosts):
        for service in self.services().values():
            status = "enabled" if service["host"] in hosts else "disabled"
            if service["status"] != status:
                self.nova("PUT", f"/os-services/{service['id']}", {"status": status})

    def providers(self):
        listed = self.placement("GET", "/resource_providers")["resource_providers"]
        return {provider["name"]: provider["uuid"] for provider in listed}

    def allocations(self):
        """For each consumer, what it holds on each host."""
        held = collections.defaultdict(dict)
        for host, uuid in self.providers().items():
            listed = self.placement("GET", f"/resource_providers/{uuid}/allocations")
            for consumer, allocation in listed["allocations"].items():
                held[consumer][host] = allocation["resources"]
        return dict(held)

    def delete(self, uuids):
        _in_parallel(lambda uuid: self.nova("DELETE", f"/servers/{uuid}"), uuids)
        processes.wait_for("the deletions", lambda: not self._server_ids() & set(uuids))

    def clear(self):
        """Back to a new cloud's state."""
        self.delete(self._server_ids())
        for group in self.nova("GET", "/os-server-groups?all_projects=1")["server_groups"]:
            self.nova("DELETE", f"/os-server-groups/{group['id']}")
        for aggregate in self.nova("GET", "/os-aggregates")["aggregates"]:
            if not aggregate["hosts"]:  # such as those in which vbp keeps its notes
                self.nova("DELETE", f"/os-aggregates/{aggregate['id']}")
        self.only_enable(layout.computes())
        processes.wait_for("the allocations to go", lambda: not self.allocations())

    def _server_ids(self):
        return {server["id"] for server in self.nova("GET", "/servers?all_tenants=1")["servers"]}


def hosts_of(servers):
    return collections.Counter(server[HOST] for server in servers if server["status"] == "ACTIVE")


def statuses(servers):
    return collections.Counter(server["status"] for server in servers)


def _in_parallel(function, items):
    with concurrent.futures.ThreadPoolExecutor(10) as pool:
        return list(pool.map(function, items))


def _json(response):
    openstack.exceptions.raise_from_response(response)
    return response.json() if response.content else None
