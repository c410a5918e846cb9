"""The login, on stand-ins for the options and the ``NovaHelper`` of each release of Watcher."""

from types import SimpleNamespace

import pytest
from keystoneauth1 import fixture, loading, session
from keystoneauth1.identity import v3
from oslo_config import cfg

from tests.unit.openstack.fake_cloud import URL
from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.watcher import login

KEYSTONE = "http://127.0.0.1/identity/v3"
NOWHERE = "http://127.0.0.1/nowhere"


@pytest.fixture
def watcher(cloud, requests_mock):
    """Return a release's helper and options. Only region Two's internal endpoints answer."""

    def of_release(release, unlisted=()):
        token = fixture.V3Token(project_id="service")
        for name in ("compute", "placement", "image"):
            service = token.add_service(name)
            service.add_standard_endpoints(public=NOWHERE, internal=NOWHERE, region="One")
            url = NOWHERE if name in unlisted else f"{URL}/{name}"
            service.add_standard_endpoints(public=NOWHERE, internal=url, region="Two")
        requests_mock.post(f"{KEYSTONE}/auth/tokens", json=token, headers={"X-Subject-Token": "t"})
        own = SimpleNamespace(session=session.Session(v3.Token(KEYSTONE, "t")))
        conf = cfg.ConfigOpts()
        if release < 16:
            conf.register_opt(cfg.StrOpt("endpoint_type", default="internalURL"), "nova_client")
            conf.register_opt(cfg.StrOpt("region_name", default="Two"), "nova_client")
            if release == 15:
                conf.register_opt(cfg.IntOpt("migration_max_retries"), "nova")
            return SimpleNamespace(osc=own), conf
        loading.register_adapter_conf_options(conf, "nova")
        conf.set_override("valid_interfaces", ["internal"], "nova")
        conf.set_override("region_name", "Two", "nova")
        if release >= 17:
            loading.register_adapter_conf_options(conf, "placement")
        return SimpleNamespace(connection=own), conf

    return of_release


@pytest.mark.parametrize("release", [14, 15, 16, 17])
def test_it_reads_the_cloud_in_watchers_region_through_its_interface(cloud, watcher, release):
    server = cloud.add_server("web", cloud.add_host("a"))
    connection = login.connect(*watcher(release))
    assert list(snapshot.take(api.Api(None, connection)).servers) == [server]


def test_addresses_in_watchers_options_come_before_the_catalog(cloud, watcher):
    server = cloud.add_server("web", cloud.add_host("a"))
    helper, conf = watcher(17, unlisted=("compute", "placement"))
    conf.set_override("endpoint_override", f"{URL}/compute", "nova")
    conf.set_override("endpoint_override", f"{URL}/placement", "placement")
    assert list(snapshot.take(api.Api(None, login.connect(helper, conf))).servers) == [server]
