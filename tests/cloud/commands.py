"""Run commands as a user of the cloud does."""

import json
import os
import re
import subprocess

from tools.cloud import layout, processes


def environment():
    return {
        "HOME": str(layout.DATA),
        "PATH": f"{layout.BIN}:{os.environ['PATH']}",
        "PYTHONPATH": os.environ.get("PYTHONPATH", str(layout.REPOSITORY)),
        "OS_CLIENT_CONFIG_FILE": str(layout.CLOUDS_YAML),
        "OS_CLOUD": layout.CLOUD_NAME,
    }


def run(*command, typed=""):
    result = subprocess.run(
        command,
        env=environment(),
        input=typed,
        capture_output=True,
        text=True,
        timeout=processes.PATIENCE_S,
    )
    print(result.stdout, result.stderr)
    return result


def plan(folder, *flags):
    """Take a snapshot, and consolidate it. The tables and plan.json are left in the folder."""
    assert run("vbp", "snapshot", folder).returncode == 0
    tables = ["--hosts", folder / "hosts.csv", "--vms", folder / "vms.csv"]
    (folder / "plan.json").write_text(
        run("vbp", "consolidate", *tables, "--format=json", *flags).stdout
    )
    return json.loads((folder / "plan.json").read_text())


def listening():
    """The addresses and ports on which the cloud's processes listen, guests included."""
    ours = {process.pid for name in processes.names() for process in processes.family(name)}
    return {
        line.split()[4]
        for line in run("ss", "-Hltunp").stdout.splitlines()
        if ours & {int(pid) for pid in re.findall(r"pid=(\d+)", line)}
    }
