"""Twelve pending servers that fill four hosts exactly, scheduled smallest first on real Nova."""

from __future__ import annotations

import argparse

from tools import nova_in_process, workloads
from vbp_scheduler.cli import output


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    rows = []
    for name, conf in nova_in_process.SCHEDULERS.items():
        with nova_in_process.Cloud(conf) as cloud:
            errors = workloads.boot_twelve(cloud).count(None)
        rows.append([name, len(workloads.TWELVE) - errors, errors])
    print("".join(output.table_text(["scheduler", "ACTIVE", "ERROR"], rows)), end="")


if __name__ == "__main__":
    main()
