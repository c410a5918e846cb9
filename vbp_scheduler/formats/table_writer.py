"""Write an inventory as tables, so that reading them gives it back."""

from __future__ import annotations

import decimal
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from vbp_scheduler import model
from vbp_scheduler.cloud.cpu_samples import NO_SAMPLES, CpuSamples
from vbp_scheduler.cloud.inventory import ALONE, Inventory, Resource, Vms
from vbp_scheduler.errors import BadInput, Path, quote
from vbp_scheduler.formats import atomic, cells, columns, numbers

Columns = dict[str, Sequence[object]]


def write(folder: Path, inventory: Inventory, workload: Inventory | None = None) -> tuple[str, ...]:
    """Write hosts.csv and vms.csv, and workload.csv and load.csv if there is data for them.

    Make the folder if need be, and return the paths.
    """
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise BadInput(f"cannot make this folder: {error.strerror}", folder) from None
    hosts, vms = os.path.join(folder, "hosts.csv"), os.path.join(folder, "vms.csv")
    vm_table: Columns = {
        "name": inventory.vms.names,
        **vm_columns(inventory, inventory.vms.host, all_columns=True),
    }
    tables = {hosts: host_columns(inventory), vms: vm_table}
    if workload:
        arrivals = {"name": workload.vms.names, **vm_columns(workload, workload.vms.host)}
        del arrivals["host"]
        tables[os.path.join(folder, "workload.csv")] = arrivals
    texts: dict[Path, Iterable[str]] = {path: as_csv(table) for path, table in tables.items()}
    if inventory.cpu_samples is not None:
        vms_of_tables = [inventory.vms, workload.vms] if workload else [inventory.vms]
        texts[os.path.join(folder, "load.csv")] = load_csv(inventory.cpu_samples, *vms_of_tables)
    atomic.write_all(texts)
    return tuple(map(str, texts))


def load_csv(samples: CpuSamples, *all_vms: Vms) -> Iterator[str]:
    """Yield the load table, in thousandths of a CPU. A VM's id is its heading, or else its name."""
    row_of = {
        server_id or name: row
        for vms in all_vms
        for name, server_id, row in zip(vms.names, vms.server_ids, vms.sample_row.tolist())
        if row != NO_SAMPLES
    }
    yield from cells.csv_text(["time_s", *row_of], [])
    rows, texts = np.array(list(row_of.values()), dtype=np.int64), _Thousandths({-1: ""})
    for at, time_s in enumerate(samples.times_s.tolist()):
        values = np.nan_to_num(np.rint(samples.cpus[rows, at] * 1000), nan=-1).astype(np.int64)
        yield ",".join([_decimal(time_s), *map(texts.__getitem__, values.tolist())]) + "\n"


class _Thousandths(dict[int, str]):
    """Millions of samples have a few thousand values, so each is formatted once."""

    def __missing__(self, thousandths: int) -> str:
        self[thousandths] = text = _decimal(thousandths / 1000)
        return text


def as_csv(table: Columns) -> Iterator[str]:
    return cells.csv_text(list(table), zip(*table.values()))


def host_columns(inventory: Inventory) -> Columns:
    table: Columns = {
        "name": inventory.hosts.names,
        **_sizes(inventory.resources, inventory.hosts.capacity),
        "zone": inventory.hosts.zones,
        "enabled": _formatted(inventory.hosts.enabled, _flag),
    }
    if any(inventory.hosts.traits):
        table["traits"] = inventory.hosts.traits
    if inventory.hosts.watts is not None:
        table["watts"] = _formatted(inventory.hosts.watts, _decimal)
    if any(inventory.hosts.unavailable):
        table["unavailable"] = inventory.hosts.unavailable
    if inventory.hosts.physical_cpus is not None:
        table["physical_cpus"] = _formatted(inventory.hosts.physical_cpus, _decimal)
    if name := inventory.hosts.failure_domain_name:
        domains = inventory.hosts.failure_domains
        is_ours = columns.HOSTS.meaning(name) is not None
        if is_ours and list(table.get(columns.word(name), ())) != list(domains):
            raise BadInput(f"the failure domain cannot be {quote(name)}, which is another column")
        table[columns.word(name) if is_ours else name] = domains
    return table


def vm_columns(inventory: Inventory, host_of: model.Ints, all_columns: bool = False) -> Columns:
    """Return the columns after the name. Without ``all_columns``, empty ones are left out."""
    vms, groups = inventory.vms, inventory.groups
    table: Columns = {"host": look_up(inventory.hosts.names, host_of, "")}
    table.update(_sizes(inventory.resources, vms.demand))
    if all_columns or any(vms.zones):
        table["zone"] = vms.zones
    if all_columns or groups:
        table["group"] = look_up([group.name for group in groups], vms.group, "")
        table["policy"] = look_up([group.policy.value for group in groups], vms.group, "")
    if all_columns or any(group.max_per_host > 1 for group in groups):
        most = [group.max_per_host if group.max_per_host > 1 else "" for group in groups]
        table["max_server_per_host"] = look_up(most, vms.group, "")
    if all_columns or not vms.movable.all() or any(vms.stay_reasons):
        table["movable"] = _formatted(vms.movable, _flag)
    if vms.start_s.any():
        table["start_s"] = _formatted(vms.start_s, _decimal)
    if np.isfinite(vms.lifetime_s).any():
        table["lifetime_s"] = _formatted(vms.lifetime_s, _decimal)
    if (vms.burst != ALONE).any():
        table["burst"] = _formatted(vms.burst, lambda burst: "" if burst == ALONE else burst)
    if any(vms.required_traits):
        table["required_traits"] = vms.required_traits
    if any(vms.server_ids):
        table["server_id"] = vms.server_ids
    if np.isfinite(vms.created_s).any():
        table["created_s"] = _formatted(vms.created_s, _decimal)
    if any(vms.stay_reasons):
        table["stay_reason"] = vms.stay_reasons
    if any(vms.projects):
        table["project"] = vms.projects
    if np.isfinite(vms.cpu_used).any():
        table["cpu_used"] = _formatted(vms.cpu_used, _decimal)
    return table


def look_up(values: Sequence[object], indexes: model.Ints, missing: object) -> list[Any]:
    """Return ``values[i]`` for each index, and ``missing`` for -1."""
    return np.array([*values, missing], dtype=object)[indexes].tolist()


def _sizes(resources: Sequence[Resource], amounts: model.Ints) -> Columns:
    return {
        columns.heading(resource.name): _in_units(amounts[:, k], resource.scale)
        for k, resource in enumerate(resources)
    }


def _in_units(amounts: model.Ints, scale: int) -> list[Any]:
    if scale == 1:
        return amounts.tolist()
    return _formatted(
        amounts,
        lambda amount: numbers.unambiguous(
            f"{numbers.EXACT.divide(decimal.Decimal(amount), scale):f}"
        ),
    )


def _formatted(values: npt.NDArray[Any], format_value: Callable[[Any], object]) -> list[Any]:
    distinct, codes = np.unique(values, return_inverse=True)
    return look_up([format_value(value) for value in distinct.tolist()], codes, "")


def _flag(flag: bool) -> str:
    return "true" if flag else "false"


def _decimal(number: float) -> str:
    return np.format_float_positional(number, trim="-") if np.isfinite(number) else ""
