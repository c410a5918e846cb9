"""A consolidation plan as a table, JSON, CSV and a report."""

from __future__ import annotations

import dataclasses
import functools
import textwrap
from collections.abc import Iterator

import numpy as np

from vbp_scheduler import migration, model
from vbp_scheduler.cli import output, powered, remedies
from vbp_scheduler.cloud import stay_reasons
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.rules import mobility
from vbp_scheduler.errors import quote_some
from vbp_scheduler.migration.candidate import Candidate
from vbp_scheduler.report import content, markup

MOVE_COLUMNS = ("vm", "source", "destination")
_LINE_WIDTH = 100
_COST_BOUND = "No number of migrations could leave cheaper hosts in use."
_ENERGY = "What the hosts in use and the standby hosts draw, at their stated watts."


def failing(failures: int) -> str:
    return "a host fails" if failures == 1 else f"{failures} hosts fail"


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    inventory: Inventory
    plan: migration.Consolidation
    rearranged: Candidate | None  # a better plan, which takes --rearrange
    preview_ran_out: bool  # whether the search for that plan was cut short
    staying: dict[int, str]  # why each VM stays on a drained host
    with_flags: remedies.WithFlags | None  # a better plan, which moves stopped or locked VMs
    cold_migrate: bool  # what the operator allowed
    move_locked: bool

    def document(self) -> dict[str, object]:
        inventory, plan = self.inventory, self.plan
        more: dict[str, object] = {}
        if inventory.hosts.cost is not None:
            more["cost"] = self._cost(self._in_use)
            more["cost_before"] = self._cost(inventory.vm_counts(inventory.vms.host) > 0)
            more["cost_bound"] = self._cost_bound()
        more.update(
            hosts_before=plan.hosts_before,
            ram_copied_mb=self._ram_mb(),
            emptied_hosts=self._names(self._emptied()),
            drained_hosts=self._names(list(plan.settings.drain)),
            cold_migrate=self.cold_migrate,
            move_locked=self.move_locked,
            failures=plan.failover.failures,
            standby_hosts=self._names(plan.failover.standby),
            removable_hosts=self._names(plan.failover.removable),
            hosts_at_risk=self._names(plan.failover.at_risk),
        )
        if draft := self.rearranged:
            more["with_rearrange"] = {
                "hosts_used": int(draft.kept.sum()),
                "moves": draft.move_count,
            }
        if parked := powered.parked_names(inventory):
            more["parked_hosts"] = parked
        if self.with_flags:
            flags, better = self.with_flags
            more["with_flags"] = {
                "flags": flags,
                "hosts_used": better.hosts_after,
                "moves": len(better.moves),
            }
        if plan.settings.drain:
            more["staying"] = [dict(zip(("vm", "host", "reason"), r)) for r in self._staying_rows()]
        if plan.is_ordered:
            more["ordered"] = True
        more["moves"] = self._move_documents()
        return output.plan_document(inventory, plan.host_of, plan.lower_bound, self._on, **more)

    def csv(self) -> Iterator[str]:
        return output.csv_text(MOVE_COLUMNS, self._named_moves())

    def table(self) -> Iterator[str]:
        """The summary comes last, where it stays on the screen."""
        for table in (self._moves_table(), self._staying_table()):
            if table.rows:
                yield from output.table_text(table.header, table.rows)
                yield "\n"
        for title, hosts in self._host_lists():
            names = ", ".join(map(output.printable, self._names(hosts)))
            lines = textwrap.wrap(
                names, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False
            )
            yield f"{title}:\n" + "".join(f"  {line}\n" for line in lines) + "\n"
        yield from output.facts_text(self._facts())
        yield "".join(f"\n{line}" for line in self._advice()) + "\n" * bool(self._advice())

    def report(self) -> content.Report:
        hosts = [
            content.Table(title, ("Host",), [(name,) for name in self._names(some)])
            for title, some in self._host_lists()
        ]
        tables = [self._staying_table(), *hosts, self._moves_table()]
        return content.Report(
            "Drain plan" if self.plan.settings.drain else "Consolidation plan",
            self.inventory,
            self._facts(),
            states={content.BEFORE: self.inventory.vms.host, content.AFTER: self.plan.host_of},
            timelines=self._timelines() if self.plan.moves else {},
            time_unit="moves",
            tables=[table for table in tables if table.rows],
            headline=" ".join([self._headline(), *self._rearranging(), *self._held_vms()]),
            terms={
                "Lower bound": "No number of migrations could leave fewer hosts in use.",
                **({} if self.inventory.hosts.cost is None else {"Cost bound": _COST_BOUND}),
                **({} if self.inventory.hosts.watts is None else {"Energy": _ENERGY}),
                "Standby": "These hosts run no VM, but stay on so that all VMs can be restarted "
                f"if {failing(self.plan.failover.failures)}.",
            },
        )

    @property
    def may_improve(self) -> bool:
        """Whether the plan is above its bound, in cost if there is one."""
        return self._cost(self._in_use) > self._cost_bound()

    @functools.cached_property
    def _in_use(self) -> model.Bools:
        return self.inventory.vm_counts(self.plan.host_of) > 0

    @functools.cached_property
    def _on(self) -> model.Bools:
        return self._in_use | np.isin(np.arange(len(self._in_use)), self.plan.failover.standby)

    @functools.cached_property
    def _is_cold(self) -> list[bool]:
        """For each move, whether it is a cold migration."""
        return [stay_reasons.is_stopped(self.inventory.vms, move.vm) for move in self.plan.moves]

    def _headline(self) -> str:
        plan, off = self.plan, self.plan.failover.removable
        moves = markup.counted(len(plan.moves), "migration")
        if plan.settings.drain:
            emptied = sum(not self._in_use[host] for host in plan.settings.drain)
            hosts = markup.counted(len(plan.settings.drain), "host")
            return f"With {moves}, the drain empties {emptied:,} of {hosts}."
        said = (
            f"With {moves}, the hosts in use go from {plan.hosts_before:,} to {plan.hosts_after:,}"
        )
        if not plan.moves:
            said = f"No migration is planned: the hosts in use stay at {plan.hosts_before:,}"
        said += f", and {markup.counted(len(off), 'host')} can be switched off"
        if self.inventory.hosts.watts is not None and len(off):
            saving = powered.kwh_per_day(self.inventory.hosts.watts[off].sum())
            said += f", saving {saving:,.1f} kWh a day"
        return said + "."

    def _facts(self) -> list[tuple[str, object]]:
        inventory, plan, ram = self.inventory, self.plan, self._ram_mb()
        facts: list[tuple[str, object]] = [
            ("Hosts before", f"{plan.hosts_before:,}"),
            ("Hosts after", f"{plan.hosts_after:,}"),
            ("Lower bound", f"{plan.lower_bound:,}"),
            ("Moves", f"{len(plan.moves):,}"),
        ]
        if any(self._is_cold):
            facts.append(("Of those, cold", f"{sum(self._is_cold):,}"))
        if ram is not None:
            facts.append(("RAM to copy", f"{round(ram / 1024, 2):,.12g} GB"))
        if staying := int(mobility.must_stay(inventory).sum()):
            facts.append(("VMs that must stay", f"{staying:,}"))
        facts.append(("Standby", f"{len(plan.failover.standby):,}"))
        facts.append(("To switch off", f"{len(plan.failover.removable):,}"))
        facts += powered.parked_facts(inventory)
        if len(plan.failover.at_risk):
            facts.append(("Hosts at risk", f"{len(plan.failover.at_risk):,}"))
        label = powered.cost_label(inventory)
        facts += [fact for fact in powered.facts(inventory, self._on) if fact[0] != label]
        if inventory.hosts.cost is not None:
            before = self._cost(inventory.vm_counts(inventory.vms.host) > 0)
            facts.append((f"{label} before", powered.number(before)))
            facts.append((f"{label} after", powered.number(self._cost(self._in_use))))
            facts.append(("Cost bound", powered.number(self._cost_bound())))
        return facts

    def _host_lists(self) -> list[tuple[str, model.Ints]]:
        room = self.plan.failover
        lists = [
            ("Hosts to switch off", room.removable),
            (f"Standby hosts, which stay on in case {failing(room.failures)}", room.standby),
            ("Parked hosts", np.flatnonzero(self.inventory.hosts.is_parked)),
            ("Hosts at risk, whose VMs could not all be restarted", room.at_risk),
        ]
        return [(title, hosts) for title, hosts in lists if len(hosts)]

    def _advice(self) -> list[str]:
        plan, (hosts, moves) = self.plan, self.plan.tightest
        lines = ["The moves must be made in this order."] * plan.is_ordered
        if hosts < plan.hosts_after and self.inventory.hosts.cost is None:
            lines.append(
                f"Going down to {hosts:,} hosts takes {moves:,} moves: --max-moves {moves}"
            )
        if plan.next_moves:
            more = markup.counted(plan.next_moves, "more move")
            lines.append(f"Once these moves are made, another run can gain more, with {more}.")
        lines += [*self._rearranging(), *self._held_vms()]
        keeps_soft_groups = not (plan.settings.break_soft_groups or plan.settings.drain)
        has_soft_groups = any(not group.policy.is_hard for group in self.inventory.groups)
        if keeps_soft_groups and has_soft_groups and plan.hosts_after > plan.lower_bound:
            lines.append("No soft group gets worse. With --break-soft-groups, more may be freed.")
        return lines

    def _rearranging(self) -> list[str]:
        if not (draft := self.rearranged):
            most = self.plan.hosts_after - self.plan.lower_bound
            said = f"With --rearrange, up to {markup.counted(most, 'more host')} might be freed."
            return [said] if self.preview_ran_out and most > 0 else []
        return [self._better_plan("--rearrange", draft.move_count, draft.kept)]

    def _held_vms(self) -> list[str]:
        """Say what stopped, locked and suspended VMs cost. A drain names each VM anyway."""
        vms, lines = self.inventory.vms, []
        if self.with_flags:
            flags, better = self.with_flags
            in_use = self.inventory.vm_counts(better.host_of) > 0
            lines.append(self._better_plan(" and ".join(flags), len(better.moves), in_use))
        suspended = [
            vms.names[vm]
            for vm in np.flatnonzero(~vms.movable).tolist()
            if stay_reasons.SUSPENDED in stay_reasons.split(vms.stay_reasons[vm])
        ]
        if suspended and not self.plan.settings.drain:
            lines.append(f"Suspended VMs stay until they are resumed: {quote_some(suspended)}.")
        return lines

    def _better_plan(self, options: str, moves: int, in_use: model.Bools) -> str:
        hosts = int(in_use.sum())
        end = f"{markup.counted(hosts, 'host')}, {self.plan.hosts_after - hosts:,} fewer"
        if self.inventory.hosts.cost is not None:
            end = f"a cost of {powered.number(self._cost(in_use))}"
        return f"With {options}, {markup.counted(moves, 'move')} would end on {end}."

    def _names(self, hosts: model.Ints | list[int]) -> list[str]:
        return [self.inventory.hosts.names[host] for host in hosts]

    def _cost(self, hosts: model.Bools) -> float:
        cost = self.inventory.hosts.cost
        return int(hosts.sum()) if cost is None else powered.exact(cost[hosts].sum())

    def _cost_bound(self) -> float:
        return powered.exact(self.plan.bound.cost * self.plan.bound.cost_unit)

    def _named_moves(self) -> list[tuple[str, str, str]]:
        vms, hosts = self.inventory.vms.names, self.inventory.hosts.names
        return [(vms[vm], hosts[source], hosts[to]) for vm, source, to in self.plan.moves]

    def _move_documents(self) -> list[dict[str, object]]:
        moves: list[dict[str, object]] = [dict(zip(MOVE_COLUMNS, m)) for m in self._named_moves()]
        for document, move, after in zip(moves, self.plan.moves, self.plan.after):
            if server_id := self.inventory.vms.server_ids[move.vm]:
                document["server_id"] = server_id
            if self.plan.is_ordered:
                document["after"] = after
        return moves

    def _moves_table(self) -> content.Table:
        rows = [(number, *move) for number, move in enumerate(self._named_moves(), 1)]
        header = ("Step", "VM", "From", "To")
        if not any(self._is_cold):
            return content.Table("Moves", header, rows)
        marked = [(*row, "cold" if cold else "live") for row, cold in zip(rows, self._is_cold)]
        return content.Table("Moves", (*header, "Migration"), marked)

    def _staying_rows(self) -> list[tuple[str, str, str]]:
        vms, hosts = self.inventory.vms.names, self.inventory.hosts.names
        return [(vms[vm], hosts[self.plan.host_of[vm]], why) for vm, why in self.staying.items()]

    def _staying_table(self) -> content.Table:
        return content.Table("VMs that stay", ("VM", "Stays on", "Why"), self._staying_rows())

    def _emptied(self) -> list[int]:
        """List the hosts in the order in which they become empty."""
        sources = dict.fromkeys(move.source for move in reversed(self.plan.moves))
        return [host for host in reversed(sources) if not self._in_use[host]]

    def _ram_mb(self) -> float | None:
        moved = [move.vm for move, cold in zip(self.plan.moves, self._is_cold) if not cold]
        for resource, demand in zip(self.inventory.resources, self.inventory.vms.demand.T):
            if resource.name == "MEMORY_MB":
                total = int(demand[moved].sum())
                return total / resource.scale if total % resource.scale else total // resource.scale
        return None

    def _timelines(self) -> dict[str, content.Timeline]:
        vm_counts = self.inventory.vm_counts(self.inventory.vms.host)
        hosts = [self.plan.hosts_before]
        for _, source, destination in self.plan.moves:
            vm_counts[[source, destination]] += (-1, 1)
            hosts.append(hosts[-1] + int(vm_counts[destination] == 1) - int(vm_counts[source] == 0))
        steps, bound = np.arange(len(hosts)), self.plan.lower_bound
        return {
            "Hosts in use": content.Timeline(steps, hosts),
            "Lower bound": content.Timeline(steps[[0, -1]], [bound, bound], is_bound=True),
        }
