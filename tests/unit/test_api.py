import doctest
import math
import pathlib

import pytest

from vbp_scheduler import api

ROOT = pathlib.Path(__file__).parents[2]


def test_the_examples_in_the_manual_work(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile("docs/reference/api.rst", module_relative=False)
    assert result.attempted > 5
    assert result.failed == 0


def test_an_instance_file_gets_the_default_names(tmp_path):
    (tmp_path / "a.vbp").write_text("2\n10 10\n2\n6 2 2\n4 8 2\n")
    plan = api.pack_file(tmp_path / "a.vbp", solver="first-fit")
    hosts = ["host-0", "host-1", "host-0", "host-1"]
    assert plan == api.NamedPlan(2, 2, 0, True, {f"vm-{n}": h for n, h in enumerate(hosts)})


def test_running_vms_stay_and_a_vm_that_fits_nowhere_has_no_host(tmp_path):
    (tmp_path / "hosts.csv").write_text("name,vcpus\na,8\nb,8\n")
    (tmp_path / "vms.csv").write_text("name,vcpus,host\nold,2,b\nnew,4,\nhuge,9,\n")
    plan = api.pack_tables(tmp_path / "hosts.csv", tmp_path / "vms.csv")
    assert plan.assignment == {"old": "b", "new": "b", "huge": None}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limit": 0}, "time_limit"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"seed": -1}, "seed"),
        ({"solver": "magic"}, "no solver is named 'magic'; choose from auto, "),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        api.pack(api.Problem([[1]], [[1]]), **options)
