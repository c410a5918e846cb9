"""nova-compute on Nova's fake driver, with a host small enough to fill."""

from nova.cmd import compute  # first: it chooses the threading backend
from nova.scheduler.client import report
from nova.virt import fake

from tools.cloud import layout


class SizedDriver(fake.FakeDriverWithoutFakeNodes):
    vcpus = layout.HOST_VCPUS
    memory_mb = layout.HOST_RAM_GB * 1024
    local_gb = layout.HOST_DISK_GB

    def get_host_ip_addr(self) -> str:
        return "127.0.0.1"


if __name__ == "__main__":
    fake.SizedDriver = SizedDriver  # Nova loads drivers only from nova.virt
    # At each boot Nova reads the allocations of every server on the host, one request each. Only
    # PCI devices and reshaped providers need them, and the fake driver has neither.
    report.SchedulerReportClient.get_allocations_for_provider_tree = lambda *_: {}
    compute.main()
