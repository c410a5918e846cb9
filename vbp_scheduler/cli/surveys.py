"""Snapshots for ``vbp maintain``, each with what the command line adds to it."""

from __future__ import annotations

import argparse
import dataclasses
import logging
from collections.abc import Callable

import numpy as np

from vbp_scheduler.cli import arguments, progress
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.errors import BadInput, quote
from vbp_scheduler.formats import load_table, reading
from vbp_scheduler.maintenance.planning import Survey
from vbp_scheduler.migration.modes.waves.schedule import Request
from vbp_scheduler.openstack import snapshot
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.results.render import as_text

LOG = logging.getLogger(__name__)
# Says what the command line asks of an inventory.
Ask = Callable[[argparse.Namespace, Inventory], tuple[Inventory, Request]]


class Surveys:
    def __init__(
        self, api: Api, args: argparse.Namespace, ask: Ask, domain_key: str, exempt_tag: str
    ) -> None:
        self._api, self._args, self._ask = api, args, ask
        self._domain_key, self._exempt_tag = domain_key, exempt_tag
        self._options = arguments.reading_options(args, reading.Use.AS_THEY_RUN)
        self._measured: Inventory | None = None  # the first snapshot, with the load table
        self._is_first = True
        if self._options.load is not None:
            arguments.protect_inputs(args, self._options.load)
        elif self._options.max_load is not None:
            raise BadInput("--max-load needs measured load: give --load")

    def take(self) -> Survey:
        """Raises CloudError or BadInput."""
        taken = snapshot.take(
            self._api, None, progress.ProgressBar, self._exempt_tag, self._domain_key
        )
        if not taken.nodes:
            raise BadInput("the cloud has no compute nodes")
        if taken.domain_faults:
            raise BadInput("; ".join(taken.domain_faults))
        classes = {resource.name for resource in taken.inventory.resources}
        if unknown := sorted(set(self._options.max_fill.by_class) - classes):
            raise BadInput(f"--max-fill: the hosts have no resource {quote(unknown[0])}")
        for warning in taken.warnings if self._is_first else ():
            LOG.warning("%s", as_text.printable(warning))
        self._is_first = False
        inventory = dataclasses.replace(self._with_load(taken), ceilings=self._options.ceilings)
        return Survey(taken, *self._ask(self._args, inventory))

    def _with_load(self, taken: snapshot.Snapshot) -> Inventory:
        """The table is read once. A later server has no samples, even if it has an old name."""
        inventory, path = taken.inventory, self._options.load
        if path is None:
            return inventory
        if not self._measured:
            notes, vms = reading.Notes(), inventory.vms
            names = [
                taken.servers[uuid].name if uuid else name
                for name, uuid in zip(vms.names, vms.server_ids)
            ]
            self._measured = load_table.read(path, inventory, names, None, self._options, notes)
            for warning in notes.warnings:
                LOG.warning("%s", warning)
        known = self._measured.vms
        row_of = {uuid: row for uuid, row in zip(known.server_ids, known.sample_row) if uuid}
        rows = [row_of.get(uuid, NO_SAMPLES) for uuid in inventory.vms.server_ids]
        return dataclasses.replace(
            inventory,
            vms=dataclasses.replace(inventory.vms, sample_row=np.array(rows, dtype=np.int64)),
            cpu_samples=self._measured.cpu_samples,
        )
