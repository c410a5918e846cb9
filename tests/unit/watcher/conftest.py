from tests.unit.openstack.conftest import cloud  # noqa: F401
