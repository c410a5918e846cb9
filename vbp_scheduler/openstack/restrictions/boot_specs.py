"""What a server's flavor and image ask for."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping

from vbp_scheduler.cloud import traits
from vbp_scheduler.openstack.api import Api, ApiOutage, CloudError
from vbp_scheduler.openstack.servers import Flavor, Image, Server

_TRUE = ("1", "t", "true", "on", "y", "yes")
_TRAIT_KEY = re.compile(r"trait[\w-]{0,64}:(\w+)")
_IMAGE_KEYS = ("hw_", "os_", "img_", "trait:", "disk_format")
_NUMA_KEYS = ("hw:numa_nodes", "hw:mem_page_size", "hw:cpu_policy", "resources:PCPU")

# Settings that Nova turns into a trait: the whole term for one value,
_TERM_OF_SETTING = {
    ("hw:cpu_thread_policy", "require"): "HW_CPU_HYPERTHREADING",
    ("hw:cpu_thread_policy", "isolate"): "!HW_CPU_HYPERTHREADING",
    ("hw:pci_numa_affinity_policy", "socket"): "COMPUTE_SOCKET_PCI_NUMA_AFFINITY",
    ("hw:maxphysaddr_mode", "passthrough"): "COMPUTE_ADDRESS_SPACE_PASSTHROUGH",
    ("hw:maxphysaddr_mode", "emulate"): "COMPUTE_ADDRESS_SPACE_EMULATED",
    ("hw:sound_model", "virtio"): "COMPUTE_SOUND_MODEL_VIRTIO",
    ("os:secure_boot", "required"): "COMPUTE_SECURITY_UEFI_SECURE_BOOT",
}
# the trait for a switch that is on,
_TRAIT_OF_SWITCH = {
    "hw:ephemeral_encryption": "COMPUTE_EPHEMERAL_ENCRYPTION",
    "hw:firmware_stateless": "COMPUTE_SECURITY_STATELESS_FIRMWARE",
    "hw:virtio_packed_ring": "COMPUTE_NET_VIRTIO_PACKED",
}
# or the start of a trait that ends in the value.
_TRAIT_PREFIX = {
    "disk_format": "COMPUTE_IMAGE_TYPE",
    "hw:architecture": "HW_ARCH",
    "hw:cdrom_bus": "COMPUTE_STORAGE_BUS",
    "hw:disk_bus": "COMPUTE_STORAGE_BUS",
    "hw:emulation_architecture": "COMPUTE_ARCH",
    "hw:ephemeral_encryption_format": "COMPUTE_EPHEMERAL_ENCRYPTION",
    "hw:tpm_secret_security": "COMPUTE_SECURITY_TPM_SECRET_SECURITY",
    "hw:tpm_version": "COMPUTE_SECURITY_TPM",
    "hw:video_model": "COMPUTE_GRAPHICS_MODEL",
    "hw:vif_model": "COMPUTE_NET_VIF_MODEL",
    "hw:viommu_model": "COMPUTE_VIOMMU",
}


@dataclasses.dataclass(frozen=True, eq=False)
class BootSpec:
    flavor: Flavor
    specs: Mapping[str, str]
    image: Mapping[str, str]

    def get(self, key: str) -> str:
        """An extra spec such as ``hw:x``, or else the image's ``hw_x``."""
        return self.specs.get(key) or self.image.get(key.replace(":", "_", 1), "")

    def is_on(self, key: str) -> bool:
        values = (self.specs.get(key, ""), self.image.get(key.replace(":", "_", 1), ""))
        return any(value.lower() in _TRUE for value in values)

    @property
    def has_numa_layout(self) -> bool:
        return any(self.get(key) not in ("", "shared") for key in _NUMA_KEYS)

    def named_traits(self) -> Iterator[str]:
        """The terms for traits that are asked for, or forbidden, by name."""
        for key, value in (*self.specs.items(), *self.image.items()):
            if (match := _TRAIT_KEY.fullmatch(key)) and value in ("required", "forbidden"):
                yield match[1] if value == "required" else traits.without(match[1])

    def implied_traits(self) -> Iterator[str]:
        yield from (term for (key, v), term in _TERM_OF_SETTING.items() if self.get(key) == v)
        yield from (trait for key, trait in _TRAIT_OF_SWITCH.items() if self.is_on(key))
        for key, prefix in _TRAIT_PREFIX.items():
            if value := self.get(key):
                yield f"{prefix}_{re.sub('[^A-Z0-9]', '_', value.upper())}"


class BootSpecReader:
    """Gives the same object for the same flavor and image, and asks Glance once for each image."""

    def __init__(self, api: Api) -> None:
        self._api = api
        self._boot_specs: dict[tuple[Flavor, Image], BootSpec] = {}
        self._in_glance: dict[str, dict[str, str]] = {"": {}}
        self._glance_answers = True
        self.failure = ""  # why an image that may exist was not read

    def of(self, server: Server) -> BootSpec:
        key = flavor, image = server.flavor, server.image
        if key not in self._boot_specs:
            if image.id not in self._in_glance:
                self._in_glance[image.id] = self._ask_glance(image.id)
            # Nova's copy outlives the image, but it never shows traits.
            properties = {**self._in_glance[image.id], **dict(image.properties)}
            self._boot_specs[key] = BootSpec(flavor, flavor.specs, properties)
        return self._boot_specs[key]

    def _ask_glance(self, uuid: str) -> dict[str, str]:
        try:
            image = self._api.image(uuid) if self._glance_answers else {}
        except CloudError as error:
            if error.status != 404:
                self.failure = str(error)
            self._glance_answers = error.status is not None and not isinstance(error, ApiOutage)
            return {}
        return {key: str(v) for key, v in image.items() if key.startswith(_IMAGE_KEYS) and v}
