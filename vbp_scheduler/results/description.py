"""What a result consists of, in whichever form it is rendered.

Each part has a ``key`` for programs and a ``label`` for people. A part without a key is left out
of the JSON, and one without a label is left out of the text and the report. For example,
``Figure("hosts_used", "Hosts used", 5, "5 of 16")`` is ``"hosts_used": 5`` in JSON, and
``Hosts used:  5 of 16`` in text. Keys are a promise to users; labels may be reworded.
"""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.results import wording

# For ``ReportParts.states`` with these names, the report marks emptied hosts and lists the VMs.
BEFORE, AFTER = "Before", "After"


@dataclasses.dataclass(frozen=True)
class Figure:
    """One value of a result's summary."""

    key: str
    label: str
    value: Any
    text: str = ""  # how people see the value, if not as a plain number or string
    meaning: str = ""  # a sentence with which the report explains the label

    @property
    def shown(self) -> str:
        return self.text or (
            self.value if isinstance(self.value, str) else wording.number(self.value)
        )


@dataclasses.dataclass(frozen=True)
class ResultColumn:
    """Like a Figure, with a value for each row. CSV has the columns with a key and a label."""

    key: str
    label: str
    values: Iterable[Any]  # read at most once; a generator costs nothing if it is not shown
    show: Callable[[Any], str] = str
    meaning: str = ""
    is_optional: bool = False  # JSON leaves the key out of a row whose value is empty


@dataclasses.dataclass(frozen=True)
class ResultTable:
    """In JSON, a list with an object for each row. People see no table that has no rows."""

    key: str
    label: str
    columns: Sequence[ResultColumn]
    compares: bool = False  # its rows are alternatives, such as policies, and may become columns
    is_detail: bool = False  # the report shows it after the other tables and lists
    in_report: bool = True  # False if the report's own table of hosts says the same

    def shown(self) -> list[tuple[str, ...]]:
        """Return the header and then the rows, as people see them."""
        columns = [column for column in self.columns if column.label]
        return list(zip(*([each.label, *map(each.show, each.values)] for each in columns)))


@dataclasses.dataclass(frozen=True)
class HostList:
    """Hosts that are named together. People see no list that is empty."""

    key: str
    label: str
    names: Sequence[str]


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """A step function: ``hosts[i]`` are in use from ``times[i]`` on. Any length will do."""

    times: npt.ArrayLike
    hosts: npt.ArrayLike
    is_bound: bool = False  # drawn dashed


@dataclasses.dataclass(frozen=True, eq=False)
class HostLoads:
    """The hosts' CPU load in one or two states, as shares of their physical CPUs or nan."""

    times_s: model.Floats
    max_load: float
    shares: Mapping[str, model.Floats]  # a row for each host and a column for each time
    percentiles: Mapping[str, model.Floats]  # each host's 99th
    hot: Mapping[str, model.Bools]


@dataclasses.dataclass(frozen=True)
class Headline:
    """What the text and the report open with."""

    lead: str  # the saving that can be had
    notes: Sequence[str] = ()  # paragraphs: the ideal, what the saving rests on, and doubts


@dataclasses.dataclass(frozen=True, eq=False)
class ReportParts:
    """What only the HTML report shows. It can be slow to compute, since it may need a replay."""

    title: str
    headline: str  # the page's first line: the saving, in a sentence
    # The title of each picture of the hosts, such as BEFORE or a policy, and each VM's host in it.
    states: Mapping[str, model.Ints]
    curves: Mapping[str, Curve] = dataclasses.field(default_factory=dict)
    time_unit: str = "seconds"  # or what else the curves' times count, such as "VMs" or "moves"
    figures: Sequence[Figure] = ()
    host_lists: Sequence[HostList] = ()
    loads: HostLoads | None = None
    notes: Sequence[str] = ()  # paragraphs under the headline


class Description(abc.ABC):
    """The result of one command. A renderer calls only the methods that its form needs."""

    inventory: Inventory

    @property
    @abc.abstractmethod
    def succeeded(self) -> bool:
        """Whether the command did all that was asked, and so exits with 0."""

    @abc.abstractmethod
    def warnings(self) -> Iterable[str]:
        """Give what the operator must know besides the figures."""

    @abc.abstractmethod
    def figures(self) -> Iterable[Figure]:
        """Give the summary."""

    @abc.abstractmethod
    def tables(self) -> Iterable[ResultTable]:
        """Give the tables, made anew at each call."""

    @abc.abstractmethod
    def csv_table(self) -> ResultTable:
        """Return the one table that the CSV form holds."""

    @abc.abstractmethod
    def report_parts(self) -> ReportParts:
        """Return the report's headline and pictures."""

    def headline(self) -> Headline | None:
        """Give the saving, if the command has one. It can be slow, and only people see it."""
        return None

    def host_lists(self) -> Iterable[HostList]:
        return ()

    def advice(self) -> Iterable[str]:
        """Give the sentences that end the text, such as which option would gain more."""
        return ()
