"""Keeping the load up to date, and telling when it is stale."""

import types

import numpy as np
import pytest

from vbp_scheduler.cloud.cpu_samples import CpuSamples
from vbp_scheduler.prometheus.load import STEP_S, Load

GAP = np.nan


def load(first_step, **rows):
    cpus = np.array(list(rows.values()), dtype=np.float32)
    times_s = (first_step + np.arange(cpus.shape[1])) * float(STEP_S)
    return Load(list(rows), CpuSamples(times_s, cpus), ["a test"])


def test_newer_samples_replace_older_ones_and_the_oldest_are_dropped():
    old = load(0, deleted=[9, 9, 9, 9], kept=[1, 2, 3, 4])
    joined = old.followed_by(load(2, kept=[GAP, 5, 6], new=[GAP, GAP, 7]), since_s=STEP_S)
    assert joined.samples.times_s.tolist() == [300, 600, 900, 1200]
    np.testing.assert_equal(joined.samples.cpus, [[2, 3, 5, 6], [GAP, GAP, GAP, 7]])


@pytest.mark.parametrize(
    ("now_step", "old", "young", "fault"),
    [
        (11, "ab", "", ""),
        (11, "abc", "", "2 of 3 running servers have no sample"),
        (11, "a", "cde", ""),
        (14, "", "a", "its newest sample is from 1970-01-01T00:50:00Z"),
    ],
)
def test_load_is_stale_if_most_servers_lack_a_recent_sample(now_step, old, young, fault):
    now_s = now_step * STEP_S
    servers = [
        types.SimpleNamespace(id=name, status="ACTIVE", created_s=0 if name in old else now_s)
        for name in old + young
    ]
    why = load(0, a=[1] * 10, b=[1] + [GAP] * 9).why_stale(servers, now_s)
    assert fault in why and bool(why) == bool(fault)
