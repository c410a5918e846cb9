"""Draw docs/images/report.png from a generated cloud. It needs ``make browser``."""

from __future__ import annotations

import dataclasses
import pathlib
import shutil
import tempfile

import numpy as np
from playwright import sync_api

from vbp_scheduler.cli import main as vbp
from vbp_scheduler.cloud.inventory import Hosts, Inventory, Resource, Vms, default_names
from vbp_scheduler.formats import table_writer
from vbp_scheduler.simulation import replay

_PICTURE = pathlib.Path(__file__).parents[1] / "docs/images/report.png"
_FLAVORS = [
    [1, 2, 20],
    [2, 4, 40],
    [2, 16, 40],
    [4, 8, 80],
    [4, 32, 80],
    [8, 32, 160],
    [16, 64, 320],
]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_api.sync_playwright() as playwright:
        hosts, vms = table_writer.write(scratch, _spread_cloud())
        report = pathlib.Path(scratch, "report.html")
        command = ["consolidate", "--hosts", hosts, "--vms", vms, "--report", report]
        if status := vbp.main([str(word) for word in command]):
            raise SystemExit(status)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 800}, offline=True)
        page.goto(report.as_uri())
        # The picture must leave room on the README's first screen.
        page.add_style_tag(content="section:not(:has(.state)) { display: none; }")
        chart = page.locator("section:has(.state)").bounding_box()
        top = {"x": 0, "y": 0, "width": 1200, "height": chart["y"] + chart["height"] + 12}
        page.screenshot(path=_PICTURE, clip=top, full_page=True)


def _spread_cloud() -> Inventory:
    """120 hosts of 450 W, on which Nova's defaults have spread 600 VMs."""
    in_mb = [1, 1024, 1]
    capacity = np.tile([64, 256, 2000], (120, 1)) * in_mb
    demand = np.random.default_rng(0).choice(_FLAVORS, 600) * in_mb
    hosts = Hosts.of(default_names("host", len(capacity)), capacity)
    cloud = Inventory(
        [Resource(name) for name in ("VCPU", "MEMORY_MB", "DISK_GB")],
        dataclasses.replace(hosts, watts=np.full(len(capacity), 450.0)),
        Vms.of(default_names("vm", len(demand)), demand),
    )
    placed = dataclasses.replace(cloud.vms, host=replay.run(cloud, "nova-spread").host_of)
    return dataclasses.replace(cloud, vms=placed)


if __name__ == "__main__":
    main()
