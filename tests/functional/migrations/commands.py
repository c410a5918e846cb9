"""Run the ``vbp`` commands on real Nova, as its operator would."""

import collections
import csv
import json

from tests.functional import races
from vbp_scheduler.cli import main

HOST = "OS-EXT-SRV-ATTR:host"
Ran = collections.namedtuple("Ran", "status out err")
wait_for = races.wait_until


class Operator:
    def __init__(self, cloud, folder, capsys):
        self.cloud, self.folder, self._capsys = cloud, folder, capsys
        self.plan_path = folder / "plan.json"
        self.ids = {}

    def boot(self, name, host, vcpus=1, specs=None, project=None, hints=None, **fields):
        api, flavor = self.cloud.api, self.cloud.flavor(vcpus, 512, specs=specs)
        own, api.project_id = api.project_id, project or api.project_id
        server = {"name": name, "imageRef": self.cloud.IMAGE, "flavorRef": flavor, "host": host}
        body = {"server": {**server, "networks": "none", **fields}}
        try:
            reply = api.api_post("/servers", {**body, "os:scheduler_hints": hints or {}})
        finally:
            api.project_id = own
        self.ids[name] = reply.body["server"]["id"]
        # Asking the API takes more CPU than the boot.
        wait_for(lambda: self.ids[name] in self.cloud.drivers[host].instances)
        assert self.cloud.hosts_of([self.ids[name]]) == [host]
        return self.ids[name]

    def delete(self, name):
        self.cloud.api.delete_server(self.ids[name])
        wait_for(lambda: self.ids[name] not in {server["id"] for server in self._servers()})

    def act(self, name, action, status=None, body=None):
        """Do to a server what its owner can, such as "os-stop", and wait for a status."""
        self.cloud.api.post_server_action(self.ids[name], {action: body})
        if status:
            self.cloud.wait(self.ids[name], [status])

    def server(self, name):
        return self.cloud.api.get_server(self.ids[name])

    def notes(self, aggregate):
        listed = self.cloud.api.api_get("/os-aggregates").body["aggregates"]
        return next((each["metadata"] for each in listed if each["name"] == aggregate), {})

    def lessons(self):
        """What each recorded refusal is about: "route", "server" or "cells"."""
        return [text.split()[1] for text in self.notes("vbp-refusals").values()]

    def places(self):
        return {server["name"]: server[HOST] for server in self._servers()}

    def consumers(self):
        """Each allocation's consumer and host."""
        path = "/resource_providers/{}/allocations"
        return {
            (consumer, host)
            for host, uuid in self.cloud.uuid.items()
            for consumer in self.cloud.placement.get(path.format(uuid))["allocations"]
        }

    def assert_nothing_leaked(self):
        assert self.consumers() == {(server["id"], server[HOST]) for server in self._servers()}

    def attempts(self):
        return len(self.cloud.api.api_get("/os-migrations").body["migrations"])

    def vbp(self, *words):
        self._capsys.readouterr()
        return Ran(main.main(list(map(str, words))), *self._capsys.readouterr())

    def snapshot(self, *flags):
        ran = self.vbp("snapshot", "--os-cloud", "nova", self.folder, *flags)
        assert ran.status == 0, ran.err
        return ran

    def rows(self, table):
        lines = (self.folder / f"{table}.csv").read_text("utf-8-sig").splitlines()
        return {row["name"]: row for row in csv.DictReader(lines)}

    def plan(self, *flags):
        """Take a snapshot and consolidate it."""
        self.snapshot()
        tables = ["--hosts", self.folder / "hosts.csv", "--vms", self.folder / "vms.csv"]
        ran = self.vbp("consolidate", *tables, "--format=json", "--time-limit=600", *flags)
        self.plan_path.write_text(ran.out)
        return json.loads(self.plan_path.read_text())

    def write_plan(self, *moves, emptied="", ids=True, **keys):
        """Each move is "vm source destination"."""
        entries = [dict(zip(("vm", "source", "destination"), move.split())) for move in moves]
        for entry in entries * ids:
            entry["server_id"] = self.ids[entry["vm"]]
        self.plan_path.write_text(
            json.dumps({"moves": entries, "emptied_hosts": list(emptied), **keys})
        )

    def apply(self, *flags):
        return self.vbp("apply", self.plan_path, "--os-cloud", "nova", "--yes", *flags)

    def _servers(self):
        return self.cloud.api.get_servers(search_opts={"all_tenants": 1})


def during_migration(operator, host, event):
    """Let something happen while a host copies a guest's memory."""
    driver = operator.cloud.drivers[host]
    finish = driver.live_migration

    def copy(*args):
        driver.live_migration = finish
        event()
        finish(*args)

    driver.live_migration = copy


def raising(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def routes(plan):
    return sorted((move["vm"], move["destination"]) for move in plan["moves"])
