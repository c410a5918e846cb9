"""The headline: first the saving that can be had against today's cloud, and then the ideal."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Hosts
from vbp_scheduler.results import wording
from vbp_scheduler.results.description import Figure

_HOURS_PER_YEAR, _WATTS_PER_KW = 365 * 24, 1000


class Powered(NamedTuple):
    """The hosts that are switched on, and what they draw. Over a replay, both are averages."""

    hosts: float
    watts: float | None

    @classmethod
    def of(cls, hosts: Hosts, on: model.Bools) -> Powered:
        return cls(int(on.sum()), None if hosts.watts is None else float(hosts.watts[on].sum()))

    @property
    def kwh_per_year(self) -> float | None:
        return None if self.watts is None else self.watts * _HOURS_PER_YEAR / _WATTS_PER_KW


@dataclasses.dataclass(frozen=True)
class Saving:
    """What stays on, standby and spare hosts included, against what is on today.

    ``today`` is None if the hosts are only candidates, of which nobody would buy all.
    """

    ours: Powered
    today: Powered | None
    kwh_price: float | None = None
    refused: int | None = None  # None if no VM is booted
    unserved_cpu_share: float | None = None

    def lead(self, subject: str) -> str:
        """Return the headline's first sentences. ``subject`` begins them, as "This plan" does.

        Refusals and unserved CPU belong to it, since hosts saved by either are no saving.
        """
        on = f"{_hosts(self.ours.hosts)} on"
        if self.today is None:
            said = f"{subject} needs {on}, standby and spare hosts included"
            if (kwh := self.ours.kwh_per_year) is not None:
                said += f": {_rough(kwh)} kWh a year{self._money(kwh, 'costing')}"
        else:
            change = "as today"
            if round(self.today.hosts - self.ours.hosts, 6):
                change = f"instead of today's {_number(self.today.hosts)}"
            said = f"{subject} {self._yearly(self.today)}: {on} {change}"
            said += ", standby and spare hosts included"
        return f"{said}. {harm(self.refused, self.unserved_cpu_share)}".rstrip()

    def figure(self) -> Figure:
        """Give the same for programs."""
        ours, today = self.ours.kwh_per_year, self.today and self.today.kwh_per_year
        saved = None if ours is None or today is None else today - ours
        amounts = {
            "hosts_on": self.ours.hosts,
            "hosts_on_today": self.today and self.today.hosts,
            "kwh_per_year": ours,
            "kwh_per_year_today": today,
            "kwh_saved_per_year": saved,
            "kwh_price": self.kwh_price,
            "money_per_year": self._priced(ours),
            "money_saved_per_year": self._priced(saved),
            "unplaced": self.refused,
            "unserved_cpu_share": self.unserved_cpu_share,
        }
        rounded = {
            key: None if amount is None else wording.exact(round(amount, 9))
            for key, amount in amounts.items()
        }
        return Figure("saving", "", rounded)

    def _yearly(self, today: Powered) -> str:
        ours, before, unit = self.ours.kwh_per_year, today.kwh_per_year, "kWh"
        if ours is None or before is None:
            ours, before = self.ours.hosts * _HOURS_PER_YEAR, today.hosts * _HOURS_PER_YEAR
            unit = "host-hours"
        if not (saved := round(before - ours, 3)):
            return "would save nothing"
        amount = f"{_rough(abs(saved))} {unit}"
        if saved < 0:
            return f"would take {amount} more a year{self._money(-saved, 'costing')}"
        return f"would save {amount} a year ({_share(saved, before)}){self._money(saved, 'worth')}"

    def _priced(self, kwh: float | None) -> float | None:
        return None if kwh is None or self.kwh_price is None else kwh * self.kwh_price

    def _money(self, kwh: float, verb: str) -> str:
        if self.kwh_price is None:
            return ""
        return f", {verb} {_rough(kwh * self.kwh_price)} at {wording.number(self.kwh_price)} a kWh"


def harm(refused: int | None, unserved_cpu_share: float | None) -> str:
    """Say what the tenants pay for a saving."""
    said = []
    if refused is not None:
        vms = wording.counted(refused, "VM") if refused else "No VM"
        said.append(f"{vms} {'are' if refused > 1 else 'is'} refused.")
    if unserved_cpu_share is not None:
        share = wording.small_percent(unserved_cpu_share)
        said.append(f"Of the CPU demand, {share} goes unserved.")
    return " ".join(said)


def todays_cloud(hosts: Hosts) -> Iterator[str]:
    """Say what the saving is measured against."""
    parked = int(hosts.is_parked.sum())
    said = f"Today's cloud is taken to have {_hosts(len(hosts.names) - parked)} on all year"
    if parked:
        yield f"{said}, and {wording.counted(parked, 'parked host')} off already."
    else:
        yield f"{said}: every host of the table."
    if hosts.watts is None:
        yield "A watts column in that table would give the saving in kWh."


class Amount(NamedTuple):
    """An amount under vbp and under a rival. It reads "5 hosts instead of 10 (50% less)"."""

    ours: float
    theirs: float
    unit: str  # in the plural, and with anything that follows: "hosts at the peak"

    def __str__(self) -> str:
        saved = round(self.theirs - self.ours, 6)
        unit = self.unit
        if self.ours == 1:
            unit = unit.replace("hosts", "host").replace("VMs", "VM")
        amount = f"{_number(self.ours)} {unit}"
        if not saved:
            return f"{amount} (the same)"
        change = f"{_share(saved, self.theirs)} {'less' if saved > 0 else 'more'}"
        return f"{amount} instead of {_number(self.theirs)} ({change})"


def ideal(hosts: Hosts, in_use: model.Bools, with_today: bool = True) -> str:
    """Say what a plan would come to if only its hosts in use were on."""
    ours, today = Powered.of(hosts, in_use), Powered.of(hosts, ~hosts.is_parked)
    said = f"The ideal, with no standby or spare host, is {_hosts(ours.hosts)}"
    if (kwh := ours.kwh_per_year) is None or (before := today.kwh_per_year) is None:
        return f"{said}."
    if with_today and before > kwh:
        return f"{said}, and would save {_rough(before - kwh)} kWh a year."
    return f"{said} and {_rough(kwh)} kWh a year."


def ideal_against_nova(
    subject: str, amounts: Sequence[Amount], refused: int, novas_refused: int
) -> str:
    """Compare with Nova's defaults, as if both had every empty host off."""
    said = (
        f"The ideal has every empty host off, also under Nova's defaults. Against those, {subject} "
        f"then needs {', and '.join(map(str, amounts))}."
    )
    if refused or novas_refused:
        theirs = f"{novas_refused:,}" if novas_refused else "none"
        ours = wording.counted(refused, "VM") if refused else "no VM"
        said += f" It refuses {ours}, and Nova's defaults refuse {theirs}."
    return said


def _hosts(count: float) -> str:
    return f"{_number(count)} host{'' if _number(count) == '1' else 's'}"


def _share(part: float, whole: float) -> str:
    share = abs(part) / whole if whole else 1.0
    return f"{share:.{0 if share >= 0.01 else 2}%}"


def _number(amount: float) -> str:
    return f"{round(amount, 0 if amount >= 100 else 1 if amount >= 1 else 3):,.12g}"


def _rough(amount: float) -> str:
    """A year is a forecast, so three digits are all that can be said of it."""
    return wording.number(float(f"{amount:.3g}"))
