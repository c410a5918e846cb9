"""A plan sends no running server to a CPU that lacks its features."""

import json

import pytest
from nova import exception
from nova.virt.libvirt import utils as libvirt_utils

from tests.functional.migrations.commands import routes
from tools.nova_in_process import driver
from vbp_scheduler.openstack.restrictions import cpus

MODEL = {"sse", "sse2", "aes", "avx", "avx2"}
OLD = {*MODEL, "vmx", "rdseed"}
NEW = {*OLD, "avx512f", "clwb"}


@pytest.fixture
def mixed_cloud(operate, monkeypatch):
    """Return a function that starts hosts which report and compare CPUs as libvirt's driver does.

    ``model`` has the features of a common custom model. Without it, guests get their host's.
    """

    def start(features, model=None):
        report = driver.SizedDriver.get_available_resource

        def with_cpu(self, node):
            cpu = {"arch": "x86_64", "vendor": "Intel", "features": sorted(features[node])}
            return {**report(self, node), "cpu_info": json.dumps(cpu)}

        check = driver.SizedDriver.check_can_live_migrate_destination

        def compare(self, context, instance, source, destination, *more):
            own, other = (set(json.loads(n["cpu_info"])["features"]) for n in (source, destination))
            if not (model or own) <= other:
                raise exception.MigrationPreCheckError(reason="CPU doesn't have compatibility.")
            return check(self, context, instance, source, destination, *more)

        monkeypatch.setattr(driver.SizedDriver, "get_available_resource", with_cpu)
        monkeypatch.setattr(driver.SizedDriver, "check_can_live_migrate_destination", compare)
        operator = operate(list(features))
        for host, own in features.items():
            reported = libvirt_utils.cpu_features_to_traits(model or own)
            has = [trait for trait, is_there in reported.items() if is_there]
            operator.cloud.placement.add_traits(operator.cloud.uuid[host], *has)
        return operator

    return start


def test_with_four_new_and_four_old_cpus_the_servers_gather_on_a_new_host(mixed_cloud):
    operator = mixed_cloud({**dict.fromkeys("abcd", OLD), **dict.fromkeys("efgh", NEW)})
    for host in "abcdefgh":
        operator.cloud.placement.set_inventory(operator.cloud.uuid[host], {"VCPU": {"total": 16}})
        operator.boot(f"on-{host}", host)
    operator.boot("second on a", "a")  # which makes an old host the cheapest to keep
    plan = operator.plan()
    assert operator.apply("--keep-going").status == 0
    [host] = set(operator.places().values())
    assert host in "efgh" and operator.attempts() == len(plan["moves"]) == 8


def test_a_common_custom_model_lets_servers_go_to_older_and_newer_hosts(mixed_cloud):
    # The old host is no newer than the model, and has a feature that the new one has lost.
    operator = mixed_cloud({"a": {*MODEL, "hle"}, "b": NEW}, model=MODEL)
    operator.boot("x", "a"), operator.boot("y", "b")
    assert routes(operator.plan("--drain=a")) == [("x", "b")]
    assert routes(operator.plan("--drain=b")) == [("y", "a")]
    assert operator.apply().status == 0


def test_an_older_cpu_will_do_for_a_restart_and_for_a_stopped_server(mixed_cloud):
    operator = mixed_cloud({"a": OLD, "b": NEW})
    operator.boot("running", "b")
    stopped = operator.boot("stopped", "b")
    operator.cloud.api.post_server_action(stopped, {"os-stop": None})
    operator.cloud.wait(stopped, ["SHUTOFF"])
    plan = operator.plan()
    assert (plan["hosts_at_risk"], plan["standby_hosts"]) == ([], ["a"])
    plan = operator.plan("--drain=b", "--cold-migrate")
    assert routes(plan) == [("stopped", "a")]
    assert "CPU" in plan["staying"][0]["reason"]


def test_each_feature_has_the_trait_that_nova_gives_it():
    for feature, trait in cpus.TRAIT_OF_FEATURE.items():
        assert libvirt_utils.cpu_features_to_traits({feature})[trait]
