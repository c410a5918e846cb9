"""The line that the plugin logs for each instance."""

import logging
import shlex

import pytest

from tests.unit.plugin import fakes

GB = 1024


@pytest.fixture
def lines(caplog):
    caplog.set_level(logging.INFO)

    def lines():
        assert "fallback" not in caplog.text
        texts = [text.partition("vbp plan: ")[2] for text in caplog.messages]
        return [dict(each.split("=", 1) for each in shlex.split(text)) for text in texts if text]

    return lines


def test_each_instance_of_a_multi_create_has_a_line_with_its_host(cloud, lines):
    cloud.add("used", 8, 8 * GB, used=(4, 4 * GB))
    cloud.add("empty", 8, 8 * GB)
    hosts = fakes.Scheduler(cloud).boot(4, 2 * GB, count=3)
    assert [line["host"] for line in lines()] == hosts
    assert len({line["instance"] for line in lines()}) == 3
    released = ["instance", "host", "instances", "batch", "hosts_opened", "bound", "time", "mode"]
    assert list(lines()[2]) == [*released, "reason", "runner_up", "why"]


def test_the_reason_names_the_room_left_and_the_runner_up(cloud, lines):
    cloud.add("a", 8, 8 * GB, used=(4, 4 * GB))
    cloud.add("b", 8, 8 * GB)
    fakes.Scheduler(cloud).boot(2, GB)
    [line] = lines()
    assert line["runner_up"] == "b"
    assert line["why"] == (
        "a is in use, and would have 2 vCPU, 3 GB of RAM left; b is empty, and can stay so"
    )


def test_opening_a_host_is_explained_by_the_best_host_in_use(cloud, flags, lines):
    flags(max_fill="0.5")
    cloud.add("a", used=(4, 4))
    for name in "bc":
        cloud.add(name)
    fakes.Scheduler(cloud).boot(1, 1)
    assert lines()[0]["why"].split("; ")[1:] == [
        "c is just as good",
        "a, the best host in use, would be fuller, and above max_fill",
    ]


def test_failed_builds_are_named(cloud, lines):
    cloud.add("a", used=(4, 4))
    cloud.add("b")
    cloud.failed_builds["a"] = 1
    fakes.Scheduler(cloud).boot(1, 1)
    assert lines()[0]["why"].endswith("a has more failed builds")


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
def test_the_only_host_has_no_runner_up(cloud, flags, lines, mode):
    flags(mode=mode)
    cloud.add("a")
    fakes.Scheduler(cloud).boot(1, 1, count=2)
    assert [(line["host"], line["runner_up"]) for line in lines()] == [("a", "-")] * 2


@pytest.mark.parametrize("step", [1, -1], ids=["weighed last", "weighed first"])
def test_shadow_mode_gives_novas_choice_beside_the_plugins(cloud, flags, lines, monkeypatch, step):
    monkeypatch.setattr(fakes, "WEIGHERS", fakes.WEIGHERS[::step])
    flags(mode="shadow")
    flags("filter_scheduler", weight_classes=fakes.WEIGHERS)
    cloud.add("a", used=(4, 4))
    cloud.add("b", 9, 9)
    cloud.add("c", 10, 10)
    hosts = fakes.Scheduler(cloud).boot(2, 2, count=2)
    assert [line["nova_host"] for line in lines()] == hosts == ["c", "b"]
    assert [line["host"] for line in lines()] == ["a", "a"]
