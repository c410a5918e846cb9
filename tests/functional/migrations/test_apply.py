"""``vbp apply`` on real Nova, while the cloud changes and fails."""

import webob.exc

from tests.functional.migrations.commands import during_migration


def test_deleted_servers_are_skipped_and_their_namesakes_are_never_moved(operate):
    operator = operate("abc")
    for name, host in [("early", "a"), ("late", "a"), ("web", "b")]:
        operator.boot(name, host)
    plans = []
    for ids in (False, True):  # a plan of version 1 has only names
        operator.write_plan("early a c", "late a c", "web b c", emptied="a", ids=ids)
        plans.append(operator.plan_path.read_text())
    operator.delete("early")
    operator.delete("web")
    operator.boot("web", "b", project="another")

    operator.plan_path.write_text(plans[0])  # as a copy of the file, which is younger than "web"
    ran = operator.apply()
    assert (ran.status, operator.places()) == (0, {"late": "c", "web": "b"})
    assert "1 of 3 moves done (1 in this run), 2 not needed, 0 left.\nEmptied: a\n" in ran.out

    operator.delete("late")
    for plan in plans:
        operator.plan_path.write_text(plan)
        assert (operator.apply().status, operator.places()) == (0, {"web": "b"})


def test_a_server_that_is_deleted_during_its_migration_leaks_nothing(operate):
    operator = operate("ab")
    operator.boot("x", "a"), operator.boot("y", "a")
    operator.write_plan("x a b", "y a b", emptied="a")
    during_migration(operator, "a", lambda: operator.delete("x"))
    assert (operator.apply().status, operator.places()) == (0, {"y": "b"})
    operator.assert_nothing_leaked()


def test_a_boot_on_a_draining_host_ends_its_moves_and_it_is_not_called_empty(operate):
    operator = operate("abc")
    for name, host in [("x", "a"), ("y", "a"), ("z", "b")]:
        operator.boot(name, host)
    operator.write_plan("x a c", "y a c", "z b c", emptied="ab")
    during_migration(operator, "a", lambda: operator.boot("new", "a"))
    # Too late for any check before a move.
    during_migration(operator, "b", lambda: operator.boot("newer", "b"))
    ran = operator.apply("--keep-going")
    assert operator.places() == {"x": "c", "y": "a", "z": "c", "new": "a", "newer": "b"}
    assert (ran.status, "Emptied" in ran.out) == (1, False)
    assert "a can no longer be emptied: the plan does not move new" in ran.err
    assert "b is not empty: it has newer" in ran.err


def test_no_move_is_made_for_a_host_whose_last_server_has_lost_its_room(operate):
    operator = operate("abc")
    for name, host, vcpus in [("x", "a", 2), ("y", "a", 4), ("z", "b", 1)]:
        operator.boot(name, host, vcpus)
    operator.write_plan("x a c", "y a c", "z b c", emptied="ab")
    operator.boot("new", "c", 3)
    ran = operator.apply("--keep-going")
    assert (ran.status, operator.attempts(), operator.places()["z"]) == (1, 1, "c")
    assert "y cannot move, since it needs 4 VCPU, and c has 3 left" in ran.err
    assert "Emptied: b\n" in ran.out


def test_a_failed_clean_up_says_where_the_guest_is(operate):
    operator = operate("ab")
    operator.boot("x", "a")

    def fail(*args, **kwargs):
        raise RuntimeError("a volume could not be disconnected")

    operator.cloud.drivers["a"].post_live_migration = fail
    operator.write_plan("x a b", emptied="a")
    ran = operator.apply()
    assert (ran.status, "Emptied" in ran.out) == (1, False)
    assert "the guest runs on b, but the clean-up after its migration failed" in ran.err


def test_an_outage_that_swallows_novas_reply_is_ridden_out(operate):
    operator = operate("ab")
    operator.boot("x", "a")
    front, turned_away = operator.cloud.front, []

    def is_migration(request):
        return request.method == "POST" and "/servers/" in request.path

    def outage(request):
        if len(turned_away) < 3 and (turned_away or is_migration(request)):
            if not turned_away:
                request.get_response(front.nova)
            turned_away.append(request.method)
            return webob.exc.HTTPServiceUnavailable()

    front.intercept = outage
    operator.write_plan("x a b", emptied="a")
    assert (operator.apply().status, operator.places()) == (0, {"x": "b"})
    assert (turned_away, operator.attempts()) == (["POST", "GET", "GET"], 1)
