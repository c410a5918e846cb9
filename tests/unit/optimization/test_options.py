import dataclasses
import pathlib
import subprocess
import sys

import pytest

from vbp_scheduler.ceilings import Ceilings, MaxFill
from vbp_scheduler.errors import BadInput
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.settings import OptimizeSettings

ETC = pathlib.Path(__file__).parents[3] / "etc"


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "vbp.conf").write_text(f"[optimize]\n{text}\n")
        return options.load([str(tmp_path / "vbp.conf")])

    return read


def test_every_setting_is_an_option_with_the_same_default():
    assert {o.dest for o in options.OPTS} == {
        field.name for field in dataclasses.fields(OptimizeSettings)
    }
    assert options.load() == OptimizeSettings() == options.load([str(ETC / "vbp.conf.sample")])


def test_values_come_from_the_file(load):
    settings = load("park = true\nexempt_servers = a, b c\npower_on_command = /bin/ipmi 'a b' on")
    assert (settings.park, settings.exempt_servers) == (True, ("a", "b c"))
    assert settings.power_on_command == ("/bin/ipmi", "a b", "on")


def test_ceilings_are_read_as_their_flags_are(load):
    settings = load("max_load = 90%\nmax_fill = VCPU=0.5\nmax_project_share = 0.25")
    assert settings.ceilings == Ceilings(0.9, MaxFill(1, {"VCPU": 0.5}), 0.25)
    assert load("max_load =\nmax_fill =").ceilings == Ceilings()


@pytest.mark.parametrize(
    "line",
    [
        "park = maybe",
        "failures = -1",
        "min_vm_age = nan",
        "min_vm_age =",
        "interval = 0",
        "max_load = 80",
        "max_fill = vcpus",
        "max_project_share = 0",
        "metrics_port = 70000",
        "power_on_command = ipmi 'on",
        "power_on_command = ipmi $HOST",
        "power_off_command = ipmi off",
    ],
)
def test_a_bad_value_is_refused_by_the_name_of_its_option(load, line):
    with pytest.raises(BadInput, match=rf"vbp.conf.*\[optimize\] {line.split()[0]}"):
        load(line)


def test_a_file_that_cannot_be_read_is_refused(load, tmp_path):
    with pytest.raises(BadInput, match="cannot be read"):
        options.load([str(tmp_path / "none.conf")])
    with pytest.raises(BadInput, match=r"vbp.conf.*2"):
        load("park true")


def test_a_misspelt_or_misplaced_option_is_pointed_out(load, caplog):
    load("exempt_server = db\n[DEFAULT]\npark = true")
    assert "is it exempt_servers?" in caplog.text
    assert "park has no effect outside [optimize]" in caplog.text


def test_the_sample_is_what_the_generator_writes():
    config = ETC / "vbp-config-generator.conf"
    command = [sys.executable, "-m", "oslo_config.generator", f"--config-file={config}"]
    written = subprocess.check_output([*command, "--output-file=/dev/stdout"], text=True)
    assert written.split() == (ETC / "vbp.conf.sample").read_text().split()
