"""Fake hosts and a fake Placement, under Nova's own filter and weigher handlers."""

import collections

from nova import objects
from nova.scheduler import filters, host_manager, weights

from tools.nova_in_process import bare
from vbp_scheduler import plugin

WEIGHERS = ["nova.scheduler.weights.all_weighers", "vbp_scheduler.plugin.all_weighers"]


def summary(root, traits=(), **rows):
    resources = {name: {"capacity": total, "used": used} for name, (total, used) in rows.items()}
    return {"resources": resources, "traits": list(traits), "root_provider_uuid": root}


class Cloud:
    """Hosts with VCPU and MEMORY_MB. A host's name is also its UUID."""

    def __init__(self):
        self.capacity, self.metadata, self.failed_builds = {}, {}, {}
        self.allocations = collections.defaultdict(dict)
        self.generation = collections.Counter()
        self.reads = []

    def add(self, name, vcpus=8, ram=8, used=None, **metadata):
        self.capacity[name] = {"VCPU": vcpus, "MEMORY_MB": ram}
        self.metadata[name] = metadata
        if used:
            self.claim(name, bare.next_uuid(), {"VCPU": used[0], "MEMORY_MB": used[1]})

    def used(self, host):
        return sum(map(collections.Counter, self.allocations[host].values()), collections.Counter())

    def fits(self, host, demand):
        return all(self.used(host)[k] + v <= self.capacity[host][k] for k, v in demand.items())

    def claim(self, host, consumer, demand):
        if not self.fits(host, demand):
            return False
        self.allocations[host][consumer] = demand
        self.generation[host] += 1
        return True

    def summaries(self, demand):
        return {
            host: summary(host, **{k: (v, self.used(host)[k]) for k, v in capacity.items()})
            for host, capacity in self.capacity.items()
            if self.fits(host, demand)
        }

    def get(self, url):
        self.reads.append(url)
        parts = url.split("/")[1:]
        if url == "/allocation_candidates?resources=MEMORY_MB:1":
            return {"provider_summaries": self.summaries({"MEMORY_MB": 1})}
        if parts == ["resource_providers"]:
            listed = [{"uuid": h, "generation": self.generation[h]} for h in self.capacity]
            return {"resource_providers": listed}
        if parts[0] == "allocations":
            return {"allocations": [h for h in self.capacity if parts[1] in self.allocations[h]]}
        return {
            "resource_provider_generation": self.generation[parts[1]],
            "allocations": {c: {"resources": d} for c, d in self.allocations[parts[1]].items()},
        }

    def host_state(self, name, demand):
        """As stale as can be: the row says that the host is empty."""
        host = host_manager.HostState(name, name, "cell")
        host.uuid, host.hypervisor_version = name, 1
        host.vcpus_total, host.cpu_allocation_ratio = self.capacity[name]["VCPU"], 1.0
        host.free_ram_mb = host.total_usable_ram_mb = self.capacity[name]["MEMORY_MB"]
        host.failed_builds = self.failed_builds.get(name, 0)
        if self.metadata[name]:
            host.aggregates = [objects.Aggregate(id=1, metadata=self.metadata[name])]
        host.allocation_candidates = [{"allocations": {name: {"resources": demand}}}]
        return host


class Scheduler:
    """Nova's loop over the instances of a request, with its default weighers."""

    def __init__(self, cloud, with_plugin=True, claims=True):
        self._cloud = cloud
        self._claim = cloud.claim if claims else lambda *args: True
        self._filter_handler, self._weight_handler = (
            filters.HostFilterHandler(),
            weights.HostWeightHandler(),
        )
        self._filters = [kind() for kind in plugin.all_filters() if with_plugin]
        classes = self._weight_handler.get_matching_classes(WEIGHERS[: 1 + with_plugin])
        self._weighers = [kind() for kind in classes]
        self.rounds = []  # for each instance of the last request: [(host, weight)], best first

    def boot(self, vcpus, ram, count=1, spec=None):
        """Return each instance's host, or nothing if the request fails."""
        demand = {"VCPU": vcpus, "MEMORY_MB": ram}
        summaries = self._cloud.summaries(demand)
        hosts = [self._cloud.host_state(name, demand) for name in summaries]
        candidates = {host.uuid: host.allocation_candidates for host in hosts}
        uuids = [bare.next_uuid() for _ in range(count)]
        spec = spec or bare.request(vcpus, ram)[0]
        return self._schedule(spec, uuids, candidates, summaries, hosts, demand)

    def _schedule(
        self, spec_obj, instance_uuids, alloc_reqs_by_rp_uuid, provider_summaries, hosts, demand
    ):
        chosen, self.rounds = [], []
        for index, instance in enumerate(instance_uuids):
            spec_obj.instance_uuid = instance
            hosts = self._filter_handler.get_filtered_objects(self._filters, hosts, spec_obj, index)
            weighed = self._weight_handler.get_weighed_objects(self._weighers, hosts, spec_obj)
            self.rounds.append([(each.obj.host, each.weight) for each in weighed])
            hosts = [each.obj for each in weighed]
            host = next((h for h in hosts if self._claim(h.uuid, instance, demand)), None)
            if host is None:
                return []
            host.consume_from_request(spec_obj)
            chosen.append(host.host)
        return chosen
