"""Run a command on tables that are given as text."""

import json

from vbp_scheduler.cli import main


def run(folder, command, hosts, vms, *options, load=None):
    """Return the exit status, and the JSON if the command wrote any."""
    words = [command, *map(str, options), "--format", "json", "-o", str(folder / "out.json")]
    for name, text in (("hosts", hosts), ("vms", vms), ("load", load)):
        if text is not None:
            (folder / f"{name}.csv").write_text(text)
            words += [f"--{name}", str(folder / f"{name}.csv")]
    status = main.main(words)
    return status, json.loads((folder / "out.json").read_text()) if status < 2 else None


def warned(result, words):
    """Return the one warning that has these words."""
    [warning] = [each for each in result["warnings"] if words in each]
    return warning
