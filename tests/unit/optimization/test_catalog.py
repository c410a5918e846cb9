"""Optional services and lost credentials, through the real SDK and a stand-in for Keystone."""

import json
import os

import pytest
import requests_mock
from keystoneauth1 import fixture

from vbp_scheduler.openstack.api import Api, CloudError
from vbp_scheduler.openstack.power import host_roles, masakari

KEYSTONE = "http://keystone.invalid/v3"


@pytest.fixture
def http():
    with requests_mock.Mocker() as mocker:
        yield mocker


@pytest.fixture
def log_in(http, tmp_path, monkeypatch):
    import openstack.config.loader

    for name in [name for name in os.environ if name.startswith("OS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(openstack.config.loader, "CONFIG_FILES", [str(tmp_path / "clouds.yaml")])
    auth = {"auth_url": KEYSTONE, "application_credential_id": "1"}
    auth["application_credential_secret"] = "secret"
    cloud = {"auth_type": "v3applicationcredential", "auth": auth}
    (tmp_path / "clouds.yaml").write_text(json.dumps({"clouds": {"cloud": cloud}}))

    def with_catalog(urls):
        token = fixture.V3Token(project_id="p")
        for kind, version in (("compute", "2.1"), ("placement", "1.0")):
            url = urls[kind] = f"http://{kind}.invalid/"
            links = [{"rel": "self", "href": url}]
            described = {"id": f"v{version}", "status": "CURRENT", "links": links}
            http.get(url, json={"versions": [described]})
        for kind, url in urls.items():
            token.add_service(kind).add_standard_endpoints(public=url)
        http.post(f"{KEYSTONE}/auth/tokens", json=token, headers={"X-Subject-Token": "token"})
        http.get("http://compute.invalid/os-services", json={"services": []})
        return Api("cloud")

    return with_catalog


def test_a_cloud_may_lack_every_optional_service(log_in):
    api = log_in({})
    assert (masakari.is_installed(api), host_roles.Roles(api, ()).of("a")) == (False, [])


def test_services_are_found_by_an_older_type_and_with_or_without_a_version(log_in, http):
    api = log_in({"network": "http://net.invalid/", "volumev3": "http://disk.invalid/v3/p"})
    agent = {"id": "1", "host": "a.one.org", "agent_type": "DHCP agent"}
    first_page = {"agents": [agent], "agents_links": [{"rel": "next"}]}
    http.get("http://net.invalid/v2.0/agents", json=first_page)
    http.get("http://net.invalid/v2.0/agents?marker=1", json={"agents": [{**agent, "host": "b"}]})
    volumes = [{"binary": "cinder-volume", "host": "b@lvm"}]
    http.get("http://disk.invalid/v3/p/os-services", json={"services": volumes})
    roles = host_roles.Roles(api, ())
    assert (roles.of("a"), roles.of("a.two.org")) == (["Neutron's DHCP agent"], [])
    assert roles.of("b.one.org") == ["Cinder's cinder-volume", "Neutron's DHCP agent"]


def test_a_deleted_application_credential_is_a_refusal_and_not_a_missing_record(log_in, http):
    api = log_in({})
    http.get("http://compute.invalid/os-services", status_code=401)
    http.post(f"{KEYSTONE}/auth/tokens", status_code=404)
    with pytest.raises(CloudError) as raised:
        api.nova("/os-services")
    assert raised.value.status == 401
