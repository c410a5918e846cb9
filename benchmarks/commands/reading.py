"""Time the reading of large load tables and of awkward workbooks, all of them generated.

Each is read in a process of its own, whose start and imports count too.
"""

from __future__ import annotations

import argparse
import gzip
import os
import pathlib
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable

import numpy as np
import openpyxl

from benchmarks import common
from vbp_scheduler.formats import limits

WEEK = 2016  # samples, every five minutes
_DISTINCT_ROWS = 16  # repeating them makes a large table quick to write, and no quicker to read
_READ = """
import sys
from vbp_scheduler.formats import reading, tables
try:
    inventory = tables.read(*sys.argv[1:3], reading.Options(load=sys.argv[3] or None))
    print(f"{len(inventory.vms.names):,} VMs")
except ValueError as error:
    print("refused:", error.cause)
"""


def measure(hosts: object, vms: object, load: object = "") -> tuple[str, str, str]:
    command = [sys.executable, "-c", _READ, *map(str, (hosts, vms, load))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        outcome = process.stdout.read().strip() if process.stdout else ""
        usage = os.wait4(process.pid, 0)[2]
    return f"{usage.ru_utime + usage.ru_stime:.1f}", f"{usage.ru_maxrss / 1024:,.0f}", outcome


def write_load(path: pathlib.Path, vms: int, digits: int, separator: str) -> None:
    """Write a week of samples, of which 1% are missing. Semicolons go with decimal commas."""
    random, rows = np.random.default_rng(0), []
    for _ in range(_DISTINCT_ROWS):
        cells = [f"{value:.{digits}f}" for value in 2 * random.random(vms)]
        row = separator.join(np.where(random.random(vms) < 0.01, "", cells))
        rows.append(row.replace(".", ",") if separator == ";" else row)
    with path.open("w") as file:
        print("time_s", *(f"vm-{vm}" for vm in range(vms)), sep=separator, file=file)
        for step in range(WEEK):
            print(300 * step, rows[step % _DISTINCT_ROWS], sep=separator, file=file)


def write_book(path: pathlib.Path, rows: Iterable[str]) -> None:
    """Write one sheet with the heading vcpus. openpyxl would take minutes for the largest."""
    book, template = openpyxl.Workbook(), path.with_suffix(".template")
    book.active["A1"] = "vcpus"
    book.active["A1"].font = openpyxl.styles.Font(bold=True)  # it becomes style 1
    book.save(template)
    with zipfile.ZipFile(template) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            start, end, rest = old.read(member).partition(b"</sheetData>")
            with new.open(member, "w") as file:
                file.write(start)
                file.writelines(map(str.encode, rows if end else ()))
                file.write(end + rest)


def _rows(count: int, more: str = "") -> Iterable[str]:
    row = '<row r="{0}"><c r="A{0}"><v>4</v></c>' + more + "</row>"
    return map(row.format, range(2, count + 2))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vms", type=int, nargs="+", default=[9000, 90_000])
    args, results = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        hosts, vms, load, packed, book = (
            pathlib.Path(name, file) for file in ("h.csv", "v.csv", "l.csv", "l.gz", "b.xlsx")
        )
        hosts.write_text("count,vcpus,physical_cpus\n3000,256,64\n")
        for count in args.vms:
            vms.write_text(f"count,vcpus\n{count},4\n")
            write_load(load, count, 3, ",")
            results.append(("a week of load", *measure(hosts, vms, load)))
            if count == min(args.vms):
                with load.open("rb") as plain, gzip.open(packed, "wb", compresslevel=1) as file:
                    shutil.copyfileobj(plain, file)
                results.append(("  gzipped", *measure(hosts, vms, packed)))
                write_load(load, count, 15, ";")
                results.append(("  15 decimals, with commas", *measure(hosts, vms, load)))
        styled = '<c r="XFD{0}" s="1"/>'
        write_book(book, _rows(9000, styled))
        results.append(("workbook, last column styled", *measure(hosts, book)))
        write_book(book, _rows(limits.HOSTS + 1, styled))
        results.append(("workbook, too many hosts", *measure(book, vms)))
        write_book(book, _rows(limits.VMS + 1))
        results.append(("workbook, too many VMs", *measure(hosts, book)))
    common.show(("input", "CPU s", "peak MB", "outcome"), results)


if __name__ == "__main__":
    main()
