"""Faults that a test switches on in a running scheduler, through files that both can see."""

import contextlib
import pathlib
import shutil
import time

from tools.cloud import layout, processes, services

SWITCHES, HELD = layout.DATA / "faults", layout.DATA / "held-claims"
HOLD = "claims wait"


def use_scheduler(options="", workers=2):
    """Run the scheduler that obeys the switches, with more options for the plugin."""
    services.use_scheduler(
        f"[vbp_scheduler]\nsolver = faulty\n{options}",
        workers,
        launcher="tests.cloud.faults.scheduler",
        env={"PYTHONPATH": f"{processes.PYTHONPATH}:{pathlib.Path(__file__).parent}"},
    )


@contextlib.contextmanager
def switched_on(*faults):
    shutil.rmtree(HELD, ignore_errors=True)
    HELD.mkdir()
    SWITCHES.mkdir(exist_ok=True)
    for fault in faults:
        (SWITCHES / fault).touch()
    try:
        yield
    finally:
        shutil.rmtree(SWITCHES)


def is_on(fault):
    return (SWITCHES / fault).exists()


def hang_while(fault):
    while is_on(fault):
        time.sleep(0.1)


def held_claims(count):
    """Wait until that many requests are about to claim; return each one's worker and provider."""
    processes.wait_for(f"{count} claims", lambda: len(list(HELD.iterdir())) >= count)
    words = [path.name.split() for path in HELD.iterdir()]
    return [(int(pid), provider) for _, pid, provider in words]
