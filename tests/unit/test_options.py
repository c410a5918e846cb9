import pathlib
import subprocess
import sys

import pytest
from oslo_config import cfg

from vbp_scheduler import options

ETC = pathlib.Path(__file__).parents[2] / "etc"


def load(tmp_path, text):
    (tmp_path / "nova.conf").write_text(f"[vbp_scheduler]\n{text}\n")
    conf = cfg.ConfigOpts()
    conf([], default_config_files=[str(tmp_path / "nova.conf")])
    return options.load(conf)


def test_values_come_from_the_file(tmp_path):
    settings = load(tmp_path, "mode = shadow\nsolver = first-fit\ntime_limit = 0.25")
    assert (settings.mode, settings.solver, settings.time_limit) == ("shadow", "first-fit", 0.25)


@pytest.mark.parametrize(
    "line",
    [
        "max_load = 80",
        "max_load = 0",
        "max_fill = VCPU=4",
        "max_fill = 0.8,0.9",
        "max_project_share = nan",
        "load_max_age = 0",
        "mode = enforcing",
        "solver = simplex",
        "solver =",
        "time_limit = 0",
        "time_limit = nan",
        "time_limit =",
        "read_timeout = soon",
        "weight_multiplier = -1",
        "weight_multiplier = inf",
        "expected_peak_load = 65",
        "expected_peak_load = nan",
        "max_pending = 1.5",
        "history_size = $nothing",
    ],
)
def test_a_bad_value_is_refused_by_the_name_of_its_option(tmp_path, line):
    with pytest.raises(options.BadOption, match=rf"^\[vbp_scheduler\] {line.split()[0]}: "):
        load(tmp_path, line)


def test_the_sample_is_what_the_generator_writes_without_nova():
    script = (
        "import sys; sys.modules['nova'] = None; from oslo_config import generator as g; g.main()"
    )
    config = ETC / "vbp-scheduler-config-generator.conf"
    command = [sys.executable, "-c", script, f"--config-file={config}", "--output-file=/dev/stdout"]
    written = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    assert written.split() == (ETC / "vbp-scheduler.conf.sample").read_text().split()
