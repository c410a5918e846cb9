import json

import pytest

from vbp_scheduler.cli import main

HOSTS = "count,vcpus,ram_gb\n4,8,8\n"


@pytest.fixture
def simulate(tmp_path, capsys):
    """Run the command on tables given as text. Return its JSON, or else its error."""

    def run(vms, *options, hosts=HOSTS, conf=None, load=None, status=0):
        files = {"h.csv": hosts, "v.csv": vms, "vbp.conf": f"[optimize]\n{conf}", "l.csv": load}
        for name, text in files.items():
            (tmp_path / name).write_text(text or "")
        options += ("--config-file", tmp_path / "vbp.conf") if conf else ()
        options += ("--load", tmp_path / "l.csv") if load else ()
        tables = ["--hosts", tmp_path / "h.csv", "--vms", tmp_path / "v.csv"]
        assert main.main(list(map(str, ["simulate", *tables, "--format=json", *options]))) == status
        printed = capsys.readouterr()
        return json.loads(printed.out) if printed.out else printed.err

    return run
