"""What a command puts on its page."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence

import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory

# States with these names get more: emptied hosts are marked, and each host's VMs are named.
BEFORE, AFTER = "Before", "After"


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """A step function: ``hosts[i]`` are in use from ``times[i]`` on. Any length will do."""

    times: npt.ArrayLike
    hosts: npt.ArrayLike
    is_bound: bool = False  # drawn dashed


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    sums_up: bool = False  # goes near the top, as any short table does


@dataclasses.dataclass(frozen=True)
class Origin:
    """The run that made the page."""

    date: datetime.date
    version: str
    inputs: Sequence[str]
    warnings: Sequence[str] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Report:
    title: str
    inventory: Inventory
    facts: Sequence[tuple[str, object]]  # the headline figures: a label and a short value
    # Pictures of the hosts, before and after or at each policy's peak: each VM's host, or NOWHERE.
    states: Mapping[str, model.Ints]
    timelines: Mapping[str, Timeline] = dataclasses.field(default_factory=dict)
    time_unit: str = "seconds"  # or what else ``times`` counts, such as "VMs" or "moves"
    tables: Sequence[Table] = ()
    headline: str = ""  # the page's first line: the saving, in a sentence
    terms: Mapping[str, str] = dataclasses.field(default_factory=dict)  # a sentence for each
