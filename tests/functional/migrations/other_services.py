"""Stand-ins for Masakari, Neutron and Cinder, with the replies and refusals of their source."""

import json

import webob
import webob.exc

from tests.functional.migrations.test_optimize import disable


class OtherServices:
    """Every host is in one failover segment. ``broken`` names services that answer 503."""

    def __init__(self, operator):
        self._operator, self.agents, self.volume_hosts = operator, [], []
        self.broken, self.is_recovering = set(), False
        self.ha = {
            host: {"uuid": f"id-{host}", "name": host, "on_maintenance": False, "reserved": False}
            for host in operator.cloud.uuid
        }
        path = operator.folder / "clouds.yaml"
        clouds = json.loads(path.read_text())
        entry = clouds["clouds"]["nova"]
        url = entry["compute_endpoint_override"].removesuffix("/v2.1")
        entry["instance_ha_endpoint_override"] = f"{url}/masakari"
        entry["network_endpoint_override"] = f"{url}/neutron/"
        entry["block_storage_endpoint_override"] = f"{url}/cinder/v3/project"
        path.write_text(json.dumps(clouds))
        operator.cloud.front.intercept = self._answer

    def add_agent(self, host, kind, **configurations):
        self.agents.append({"host": host, "agent_type": kind, "configurations": configurations})

    def notice_failure(self, host):
        """Masakari refuses the notification if the host is on maintenance."""
        if not self.ha[host]["on_maintenance"]:
            self.recover(host)

    def recover(self, host):
        self.ha[host]["on_maintenance"] = True
        disable(self._operator, host, "Masakari detected host failed.")

    def on_maintenance(self):
        return {host for host, record in self.ha.items() if record["on_maintenance"]}

    def _answer(self, request):
        if request.path.split("/")[1] in self.broken:
            return webob.exc.HTTPServiceUnavailable()
        folder, _, last = request.path.rpartition("/")
        if request.method == "PUT" and folder == "/masakari/v1/segments/one/hosts":
            if self.is_recovering:
                return webob.exc.HTTPConflict()
            self.ha[last.removeprefix("id-")].update(request.json["host"])
            return webob.Response(json={})
        hosts = [ha for name, ha in self.ha.items() if request.GET.get("name", name) == name]
        volumes = [{"binary": "cinder-volume", "host": host} for host in self.volume_hosts]
        replies = {
            "/masakari/v1/segments": {"segments": [{"uuid": "one"}]},
            "/masakari/v1/segments/one/hosts": {"hosts": hosts},
            "/neutron/v2.0/agents": {"agents": self.agents},
            "/cinder/v3/project/os-services": {"services": volumes},
        }
        return webob.Response(json=replies[request.path]) if request.path in replies else None
