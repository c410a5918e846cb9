"""devstack/exercise.sh when requests fail, with a stand-in for the openstack command."""

import os
import pathlib
import shutil
import subprocess

import pytest

HERE = pathlib.Path(__file__).resolve().parent
EXERCISE = HERE.parents[2] / "devstack/exercise.sh"
FIRST_CREATION, REQUESTS = 6, 18  # in a run in which nothing fails


@pytest.fixture
def exercise(tmp_path):
    """Return a function that runs the script, and gives its result and what it left."""
    for folder in ("bin", "servers", "flavors"):
        (tmp_path / folder).mkdir()
    (tmp_path / "bin/openstack").symlink_to(HERE / "openstack.sh")
    (tmp_path / "bin/sleep").symlink_to(shutil.which("true"))

    def run(**faults):
        result = subprocess.run(
            ["bash", "-c", 'echo $$ >exercise.pid; exec "$0"', EXERCISE],
            cwd=tmp_path,
            env={"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", **faults},
            capture_output=True,
            text=True,
        )
        return result, [path.name for path in tmp_path.glob("*/vbp-exercise-*")]

    return run


def test_packed_servers_pass_and_are_removed(exercise, tmp_path):
    result, left = exercise()
    assert (result.returncode, left) == (0, [])
    assert len((tmp_path / "requests").read_text().splitlines()) == REQUESTS


def test_without_neutron_it_gives_a_hint_and_makes_nothing(exercise, tmp_path):
    result, _ = exercise(FAILS="network")
    assert result.returncode == 2
    assert "enable_service q-svc" in result.stderr
    assert "create" not in (tmp_path / "requests").read_text()


@pytest.mark.parametrize("number", range(FIRST_CREATION, REQUESTS + 1))
def test_nothing_is_left_whichever_request_fails(exercise, number):
    assert exercise(FAILS_AT=str(number))[1] == []


@pytest.mark.parametrize(("number", "status"), [(FIRST_CREATION + 1, 130), (REQUESTS - 4, 0)])
def test_nothing_is_left_after_a_signal_while_booting_or_cleaning_up(exercise, number, status):
    result, left = exercise(INTERRUPTED_AT=str(number))
    assert (result.returncode, left) == (status, [])


def test_what_the_cloud_refuses_to_delete_is_named(exercise):
    result, left = exercise(FAILS="server delete")
    assert (result.returncode, len(left)) == (1, 6)
    assert f"named {left[0].rsplit('-', 2)[0]}-*" in result.stderr
