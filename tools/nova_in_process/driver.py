"""Nova's fake virt driver, with a size for each host."""

from __future__ import annotations

from typing import Any

from nova import exception
from nova.virt import fake


class SizedDriver(fake.FakeDriver):
    capabilities = dict(fake.FakeDriver.capabilities, supports_migrate_to_same_host=True)  # noqa: RUF012

    def __init__(self, vcpus: int, ram_mb: int, disk_gb: int) -> None:
        self.vcpus, self.memory_mb, self.local_gb = vcpus, ram_mb, disk_gb
        super().__init__(fake.FakeVirtAPI())
        self.builds_to_fail = 0

    def update_provider_tree(self, provider_tree: Any, nodename: str, **kwargs: Any) -> None:
        """Report the first inventory only, so that later changes made in Placement stay."""
        if provider_tree.data(nodename).inventory:
            return
        super().update_provider_tree(provider_tree, nodename, **kwargs)
        inventory = provider_tree.data(nodename).inventory
        provider_tree.update_inventory(nodename, {k: v for k, v in inventory.items() if v["total"]})

    def spawn(self, *args: Any, **kwargs: Any) -> None:
        if self.builds_to_fail:
            self.builds_to_fail -= 1
            raise exception.NovaException("this host was told to fail a build")
        super().spawn(*args, **kwargs)
