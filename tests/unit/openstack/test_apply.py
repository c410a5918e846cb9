"""``vbp apply`` through openstacksdk, on a fake cloud."""

import io
import itertools
import json
import os
import re

import pytest

from tests.unit.openstack.fake_cloud import HOST, NOW_S, TASK, URL, stamp
from vbp_scheduler.cli import main
from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.openstack.apply import halt, in_flight, mover, plan_file

# y fits on b only when x has left it.
MOVES = [("x", "b", "c"), ("y", "a", "b"), ("z", "a", "c")]


@pytest.fixture
def ids(cloud):
    found = {host: cloud.add_host(host) for host in "abc"}
    for name, host, vcpus in [("x", "b", 4), ("y", "a", 6), ("z", "a", 1)]:
        found[name] = cloud.add_server(name, found[host], vcpus)
    return found


@pytest.fixture
def apply(ids, tmp_path):
    def run(moves=MOVES, flags=("--yes",), **keys):
        entries = [dict(zip(("vm", "source", "destination", "after"), move)) for move in moves]
        (tmp_path / "plan.json").write_text(json.dumps({"moves": entries, **keys}))
        os.utime(tmp_path / "plan.json", (NOW_S, NOW_S))
        return main.main(["apply", str(tmp_path / "plan.json"), *flags])

    return run


def hosts(cloud):
    return "".join(server[HOST] for server in cloud.servers.values())


def test_moves_go_in_order_unforced_and_each_waits_for_the_room_before_it(cloud, apply, capsys):
    assert apply() == 0
    assert cloud.posted == [
        {"os-migrateLive": {"host": h, "block_migration": "auto"}} for h in "cbc"
    ]
    assert hosts(cloud) == "cbc"
    assert "3 of 3 moves done (3 in this run), 0 left." in capsys.readouterr().out


@pytest.mark.parametrize(
    ("answer", "posted"), [("y\n", 3), ("YES\n", 3), ("n\n", 0), ("\n", 0), ("", 0)]
)
def test_it_shows_the_plan_and_asks_first(cloud, apply, monkeypatch, capsys, answer, posted):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert apply(flags=()) == (0 if posted else 1)
    assert len(cloud.posted) == posted
    assert capsys.readouterr().out.splitlines()[1].split() == ["1", "x", "b", "c", "to", "do"]


CHANGES = {
    "it is SHUTOFF": lambda cloud, ids: cloud.servers[ids["y"]].update(status="SHUTOFF"),
    "it is on c, not on a": lambda cloud, ids: cloud.servers[ids["y"]].update({HOST: "c"}),
    "b is disabled": lambda cloud, ids: cloud.services["b"].update(status="disabled"),
    "a is down": lambda cloud, ids: cloud.services["a"].update(state="down"),
    "needs 6 VCPU, and b has 5": lambda cloud, ids: cloud.allocate("new", ids["b"], VCPU=3),
}


@pytest.mark.parametrize("said", CHANGES)
def test_a_change_during_the_run_stops_it_before_the_move(cloud, ids, apply, capsys, said):
    cloud.after_migration = lambda: CHANGES[said](cloud, ids)
    assert apply() == 1
    assert len(cloud.posted) == 1
    printed = capsys.readouterr()
    assert "1/3 x: b -> c: moved\n1 of 3 moves done (1 in this run), 2 left." in printed.out
    assert "stopped at move 2/3 y: a -> b" in printed.err
    assert said in printed.err


@pytest.mark.parametrize(("most", "status", "after"), [(1, 1, "cba"), (2, 0, "cbc")])
def test_a_move_that_would_break_anti_affinity_is_not_tried(cloud, ids, apply, most, status, after):
    cloud.add_group("apart", "anti-affinity", [ids["x"], ids["z"]], max_server_per_host=most)
    assert (apply(), hosts(cloud)) == (status, after)


def test_it_stops_when_nova_refuses_and_goes_on_in_the_next_run(cloud, ids, apply, capsys):
    cloud.refused.add(ids["y"])
    assert (apply(), hosts(cloud)) == (1, "caa")
    assert "Nova did not move it; it is ACTIVE on a" in capsys.readouterr().err
    cloud.refused.clear()
    assert (apply(), hosts(cloud)) == (0, "cbc")
    assert "3 of 3 moves done (2 in this run)" in capsys.readouterr().out
    assert (apply(flags=()), len(cloud.posted)) == (0, 4)


def test_a_migration_left_running_by_an_earlier_run_is_awaited_not_repeated(cloud, ids, apply):
    cloud.start_migration(ids["x"], "c")
    assert (apply(), hosts(cloud), len(cloud.posted)) == (0, "cbc", 2)


def test_an_interruption_says_what_was_done(cloud, apply, capsys):
    def interrupt():
        if len(cloud.posted) == 2:
            raise KeyboardInterrupt

    cloud.after_migration = interrupt
    assert apply() == 130
    assert "1 of 3 moves done" in capsys.readouterr().out
    assert (apply(), hosts(cloud), len(cloud.posted)) == (0, "cbc", 3)


def test_a_migration_that_does_not_end_stops_the_run(cloud, apply, capsys):
    cloud.polls_per_migration = 10**9
    assert (apply(flags=["--yes", "--timeout", "0.05"]), len(cloud.posted)) == (1, 1)
    assert "has not ended after 0.05 s" in capsys.readouterr().err


def test_a_vm_that_moves_twice_is_not_sent_back_by_a_second_run(cloud, ids, apply):
    moves = [("z", "a", "b"), ("z", "b", "c"), ("x", "b", "c")]
    cloud.refused.add(ids["x"])
    assert apply(moves) == 1
    cloud.refused.clear()
    assert (apply(moves), hosts(cloud), len(cloud.posted)) == (0, "cac", 4)


def test_of_two_servers_with_one_name_only_the_one_with_the_id_moves(cloud, ids, apply, capsys):
    twin = cloud.add_server("z", ids["a"])
    assert apply([("z", "a", "c")]) == 1
    assert "2 servers have this name" in capsys.readouterr().err
    assert (apply([(f"z ({twin})", "a", "c")]), hosts(cloud)) == (0, "baac")


@pytest.mark.parametrize(
    ("move", "said"), [(("w", "a", "b"), "no such server"), (("z", "a", "d"), "no host d")]
)
def test_a_plan_for_another_cloud_moves_nothing(cloud, apply, capsys, move, said):
    assert (apply([move, *MOVES[:1]]), cloud.posted) == (1, [])
    assert said in capsys.readouterr().err


def test_it_warns_when_a_new_server_keeps_a_source_from_emptying(cloud, ids, apply, capsys):
    cloud.add_server("new", ids["a"])
    assert apply() == 0
    assert "a will not be empty" in capsys.readouterr().err


def test_a_rerun_with_nothing_to_do_still_looks_at_the_hosts(cloud, ids, apply, capsys):
    assert apply(emptied_hosts=["a"]) == 0
    assert capsys.readouterr().out.endswith("Emptied: a\n")
    cloud.allocate(cloud.add_server("booting", None, status="BUILD"), ids["a"], VCPU=1)
    assert apply(emptied_hosts=["a"]) == 1
    assert "a is not empty: it has booting" in capsys.readouterr().err


def test_a_leaked_allocation_does_not_keep_a_host_from_being_empty(cloud, ids, apply):
    cloud.allocate(cloud.new_id(), ids["a"], VCPU=1)
    assert (apply(emptied_hosts=["a"]), hosts(cloud)) == (0, "cbc")


def test_no_room_is_made_for_a_host_that_cannot_be_emptied(cloud, ids, apply, capsys):
    cloud.servers[ids["z"]]["locked"] = True
    assert (apply(emptied_hosts=["a"]), cloud.posted) == (1, [])
    assert "a can no longer be emptied: z is locked" in capsys.readouterr().err


def test_a_server_that_is_younger_than_the_plan_is_not_the_one_it_names(cloud, ids, apply):
    cloud.servers[ids["z"]]["created"] = stamp(days_ago=-0.01)
    cloud.add_server("y", ids["a"], created=stamp(days_ago=-0.01))
    assert (apply(), hosts(cloud)) == (0, "cbaa")


@pytest.mark.parametrize(("days_ago", "after"), [(0.5, "baa"), (2, "bac")])
def test_a_name_is_doubted_if_its_last_owner_was_deleted_lately(cloud, ids, apply, days_ago, after):
    cloud.delete(cloud.add_server("z", ids["a"]), at=stamp(days_ago))
    assert (apply(MOVES[2:]), hosts(cloud)) == (0, after)


@pytest.fixture
def more(cloud, ids):
    """Three more hosts, with two servers each."""
    for host in "def":
        ids[host] = cloud.add_host(host)
        ids.update({f"{host}{k}": cloud.add_server(f"{host}{k}", ids[host]) for k in (1, 2)})
    return [(f"{host}{k}", host, "c") for host in "def" for k in (1, 2)]


def test_keep_going_leaves_only_what_depends_on_the_failure(cloud, ids, more, apply, capsys):
    cloud.refused.update((ids["x"], ids["d1"]))
    moves = [MOVES[0], (*MOVES[1], [0]), MOVES[2], *more]
    assert apply(moves, ["--yes", "--keep-going"], emptied_hosts=list("adef"), ordered=True) == 1
    assert (hosts(cloud), len(cloud.posted)) == ("baa" + "dd" + "cccc", 6)
    out = capsys.readouterr().out
    assert "2/9 y: a -> b: skipped, since it needs move 1, which was not made" in out
    assert out.endswith("4 of 9 moves done (4 in this run), 5 left.\nEmptied: e, f\n")


@pytest.mark.parametrize(("asked", "seen"), [(1, 1), (2, 2), (9, 3)])
def test_at_most_one_migration_leaves_each_host_at_a_time(cloud, more, apply, asked, seen):
    cloud.polls_per_migration = 40
    assert apply(more, ["--yes", f"--parallel={asked}"], emptied_hosts=list("def")) == 0
    assert cloud.most_at_once == seen


def test_members_of_a_group_and_moves_that_need_room_wait_their_turn(cloud, ids, more, apply):
    cloud.polls_per_migration = 40
    cloud.add_group("apart", "anti-affinity", [ids["x"], ids["d1"]], max_server_per_host=2)
    assert apply([*MOVES[:2], more[0]], ["--yes", "--parallel=9"]) == 0
    assert [move["os-migrateLive"]["host"] for move in cloud.posted] == list("cbc")
    assert cloud.most_at_once == 2


def test_a_request_that_did_not_arrive_is_sent_again(cloud, ids, apply, requests_mock):
    turn_away = iter([True, True])
    requests_mock.post(
        f"{URL}/compute/servers/{ids['x']}/action",
        additional_matcher=lambda request: next(turn_away, False),
        status_code=503,
    )
    assert (apply(), hosts(cloud), len(cloud.posted), list(turn_away)) == (0, "cbc", 3, [])


def test_a_request_is_not_sent_again_once_the_mover_should_stop(cloud, ids, requests_mock):
    turn_away = [True]
    requests_mock.post(
        f"{URL}/compute/servers/{ids['x']}/action",
        additional_matcher=lambda request: turn_away and turn_away.pop(),
        status_code=503,
    )
    plan = plan_file.MovePlan([plan_file.PlannedMove("x", "b", "c", ids["x"])])
    report = mover.Mover(api.Api(None), plan).run(should_stop=lambda: not turn_away)
    assert (cloud.posted, report.results[0].state) == ([], mover.MoveState.LEFT)


def test_a_plan_without_moves_does_not_vouch_for_its_emptied_hosts(cloud, apply, capsys):
    assert (apply([], emptied_hosts=["c"]), apply([], emptied_hosts=["a"])) == (0, 1)
    assert "a is not empty" in capsys.readouterr().err


def test_an_outage_that_does_not_end_stops_even_keep_going(cloud, apply, requests_mock, capsys):
    down = re.compile(f"{URL}/compute/servers")
    cloud.after_migration = lambda: requests_mock.get(down, status_code=503)
    assert (apply(flags=["--yes", "--keep-going"], emptied_hosts=["a"]), len(cloud.posted)) == (
        1,
        1,
    )
    assert "a is not empty: it could not be read" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        None,
        "Hosts used: 2",
        "[]",
        '{"assignment": []}',
        '{"moves": [3]}',
        '{"moves": [{"vm": "x", "source": "b"}]}',
        '{"moves": [{"vm": "x", "source": "b", "destination": "b"}]}',
        json.dumps({"moves": [{"vm": "x", "source": "b", "destination": "c"}] * 2}),
        '{"moves": [{"vm": "x", "source": "b", "destination": "c", "after": [0]}]}',
        '{"moves": [{"vm": "x", "source": "b", "destination": "c", "server_id": "../x"}]}',
        '{"moves": [], "emptied_hosts": "b"}',
    ],
)
def test_a_bad_plan_gets_one_line(cloud, tmp_path, capsys, text):
    if text:
        (tmp_path / "plan.json").write_text(text)
    assert main.main(["apply", str(tmp_path / "plan.json"), "--yes"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert "plan.json" in line


def test_no_move_starts_while_another_that_is_still_cleaning_up_has_done_damage(
    cloud, ids, more, apply, capsys
):
    def damage_the_second():
        if cloud.servers[ids["e1"]][HOST] == "c":
            cloud.servers[ids["e1"]]["status"] = "ERROR"

    cloud.after_migration = damage_the_second
    moves = [("d1", "d", "c"), ("e1", "e", "c"), ("f1", "f", "c")]
    assert (apply(moves, ["--yes", "--keep-going", "--parallel=2"]), len(cloud.posted)) == (1, 2)
    assert "migrations are halted" in capsys.readouterr().err


def stop(cloud, server, user, days_later=0.0):
    """Nova's own stop, of a server whose guest it finds off, has no user."""
    cloud.servers[server].update({"status": "SHUTOFF", "OS-EXT-STS:power_state": 4})
    action = {"action": "stop", "user_id": user, "start_time": stamp(days_ago=-days_later)}
    cloud.actions[server] = [action]


def note_a_migration(cloud, server, host):
    """What a run leaves behind that is killed just after its request."""
    in_flight.note(api.Api(None), in_flight.NotedMigration(server, in_flight.LIVE, "none", host))
    cloud.start_migration(server, host)
    return cloud.migrations[-1]


@pytest.mark.parametrize(("user", "status", "posted"), [(None, 1, 1), ("owner", 0, 3)])
def test_a_guest_that_dies_as_it_arrives_is_damage_even_once_nova_has_stopped_it(
    cloud, ids, apply, user, status, posted
):
    cloud.after_migration = lambda: stop(cloud, ids["x"], user)
    for _ in range(2):  # nor does the second run take it for repaired
        assert (apply(flags=["--yes", "--keep-going"]), len(cloud.posted)) == (status, posted)


@pytest.mark.parametrize(("days_later", "damaged"), [(0.005, 1), (1, 0)])
def test_a_guest_that_goes_off_long_after_an_unwatched_migration_is_no_damage(
    cloud, ids, days_later, damaged
):
    note_a_migration(cloud, ids["x"], "c")["status"] = "completed"
    cloud.servers[ids["x"]][TASK] = None
    stop(cloud, ids["x"], None, days_later)
    assert len(in_flight.follow_up(api.Api(None))) == damaged


def test_an_error_that_follows_the_rollback_of_an_unwatched_migration_halts(
    cloud, ids, requests_mock
):
    note_a_migration(cloud, ids["x"], "c")["status"] = "error"
    statuses = itertools.chain(["ACTIVE"] * 2, itertools.repeat("ERROR"))
    server = {**cloud.servers[ids["x"]], TASK: None}
    requests_mock.get(
        f"{URL}/compute/servers/{ids['x']}",
        json=lambda *_: {"server": {**server, "status": next(statuses)}},
    )
    in_flight.follow_up(api.Api(None))
    assert [damage.server_id for damage in halt.damages(cloud.aggregates)] == [ids["x"]]


def test_a_move_that_is_not_confirmed_is_not_done(cloud, ids, apply, capsys):
    cloud.servers[ids["x"]].update({HOST: "c", "status": "VERIFY_RESIZE"})
    assert apply(MOVES[:1]) == 1
    assert "it is on c, but its migration is not confirmed" in capsys.readouterr().err


def test_a_server_whose_live_migration_does_not_end_may_move_once_it_is_stopped(cloud, ids, apply):
    cloud.polls_per_migration = 10**9
    assert apply(MOVES[:1], ["--yes", "--timeout=1"]) == 1
    cloud.servers[ids["x"]].update({"status": "ACTIVE", TASK: None})  # Nova rolls it back
    cloud.providers[ids["c"]]["allocations"].clear()
    held = cloud.providers[ids["b"]]["allocations"]
    held[ids["x"]] = held.pop(cloud.migrations[-1]["uuid"])
    assert "could not be migrated" in snapshot.take(api.Api(None)).staying["x"]
    stop(cloud, ids["x"], "owner")
    assert snapshot.take(api.Api(None)).staying["x"] == "stopped"


def test_resume_ends_the_halt_even_with_a_plan_that_has_no_moves(cloud, ids, apply):
    halt.record(api.Api(None), halt.Damage.now(ids["x"]))
    assert (apply([], ["--resume"]), halt.damages(cloud.aggregates)) == (0, [])
