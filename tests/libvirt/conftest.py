"""These tests need ``make libvirt-cloud``. They delete its servers and kill its services."""

import contextlib

import openstack.exceptions
import pytest

from tests.libvirt import guests
from tools.cloud import client, layout, power, processes

pytest.register_assert_rewrite("tests.libvirt.steps")


@pytest.fixture(scope="session")
def admin():
    if not processes.family("nova") or not layout.has_libvirt():
        pytest.exit("The cloud is not up. Run these tests with: make libvirt-test", returncode=2)
    return client.Client()


@pytest.fixture
def cloud(admin):
    """An empty cloud with every host on. It is reset before a test, to keep a failure in view."""
    for host in layout.LIBVIRT_COMPUTES:
        power.switch_on(host)
    admin.delete([server["id"] for server in admin.servers()])
    for consumer in admin.allocations():  # Nova leaks one if a source's libvirtd dies in a move
        with contextlib.suppress(openstack.exceptions.NotFoundException):
            admin.placement("DELETE", f"/allocations/{consumer}")
    admin.clear()
    assert guests.everywhere() == {}
    return admin
