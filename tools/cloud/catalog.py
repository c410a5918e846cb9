"""What a new cloud holds: users, endpoints, an image and some flavors."""

from __future__ import annotations

import openstack
import openstack.config

from tools.cloud import guest_image, layout

IMAGE = "blank"
BUSY_IMAGE = "busy"  # only for real guests: it uses a whole CPU
# vCPUs and GB of RAM
FLAVORS = {
    "tiny": (1, 2),
    "small": (2, 4),
    "medium": (4, 8),
    "cpu": (8, 8),
    "ram": (2, 16),
    "large": (8, 32),
    "cpu-large": (20, 24),
    "ram-large": (6, 56),
    "huge": (24, 64),
}
# MB of RAM and extra specs, for real guests. Each has one vCPU and 1 GB of disk.
GUEST_FLAVORS = {
    "guest": (64, {}),
    "pinned": (64, {"hw:cpu_policy": "dedicated"}),
}
_ENDPOINTS = {
    "compute": ("nova", "/v2.1"),
    "image": ("glance", ""),
    "network": ("network", ""),
    "placement": ("placement", ""),
}


def connect(cloud: str = layout.CLOUD_NAME) -> openstack.connection.Connection:
    config = openstack.config.OpenStackConfig([str(layout.CLOUDS_YAML)], load_envvars=False)
    connection = openstack.connection.Connection(config=config.get_one(cloud))
    connection.session.session.trust_env = False  # no proxy
    return connection


def register() -> None:
    identity = connect().identity
    _add_user(identity, "service", roles=["admin", "service"])
    _add_user(identity, "demo", roles=["member"])
    for kind, (name, path) in _ENDPOINTS.items():
        service = identity.create_service(name=name, type=kind)
        identity.create_endpoint(
            service_id=service.id,
            interface="public",
            region_id="RegionOne",
            url=layout.url(name) + path,
        )


def add_image_and_flavors() -> None:
    cloud = connect()
    disks = {IMAGE: bytes(1024)}
    if layout.has_libvirt():
        disks = {IMAGE: guest_image.build(), BUSY_IMAGE: guest_image.build(busy=True)}
    for name, disk in disks.items():
        cloud.image.create_image(
            name, data=disk, disk_format="raw", container_format="bare", visibility="public"
        )
    if layout.has_libvirt():
        for name, (ram_mb, specs) in GUEST_FLAVORS.items():
            flavor = cloud.compute.create_flavor(id=name, name=name, vcpus=1, ram=ram_mb, disk=1)
            if specs:
                cloud.compute.create_flavor_extra_specs(flavor, specs)
    else:
        for name, (vcpus, ram_gb) in FLAVORS.items():
            cloud.compute.create_flavor(id=name, name=name, vcpus=vcpus, ram=ram_gb * 1024, disk=10)


def _add_user(identity: openstack.proxy.Proxy, name: str, roles: list[str]) -> None:
    project = identity.create_project(name=name, domain_id="default")
    user = identity.create_user(
        name=name, password=layout.settings()["password"], domain_id="default"
    )
    for role in roles:
        found = identity.find_role(role, ignore_missing=False)
        identity.assign_project_role_to_user(project, user, found)
