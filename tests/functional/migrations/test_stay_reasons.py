"""The snapshot says why a server stays, and a plan moves it only as the operator allows."""

from tests.functional.migrations.commands import routes


def act(operator, name, action, status):
    operator.cloud.api.post_server_action(operator.ids[name], {action: None})
    operator.cloud.wait(operator.ids[name], [status])


def test_stopped_and_locked_servers_leave_a_drained_host_only_with_their_flags(operate):
    operator = operate("ab")
    for name in ("stopped", "locked", "both", "suspended"):
        operator.boot(name, "a")
    operator.boot("grouped", "a", hints={"group": operator.cloud.group("affinity")})
    for name in ("stopped", "both", "grouped"):
        act(operator, name, "os-stop", "SHUTOFF")
    act(operator, "suspended", "suspend", "SUSPENDED")
    act(operator, "locked", "lock", "ACTIVE"), act(operator, "both", "lock", "SHUTOFF")

    plan = operator.plan("--drain=a")
    assert {row["vm"]: row["reason"] for row in plan["staying"]} == {
        "stopped": "it is stopped; give --cold-migrate to move it",
        "locked": "it is locked; give --move-locked to move it",
        "both": "it is stopped and locked; give --cold-migrate and --move-locked to move it",
        "suspended": "it is suspended; resume it and take a new snapshot to move it",
        "grouped": "it is stopped and is in an affinity group",
    }
    assert (plan["drained_hosts"], plan["cold_migrate"], plan["moves"]) == (["a"], False, [])
    assert {row["movable"] for row in operator.rows("vms").values()} == {"false"}
    assert routes(operator.plan("--drain=a", "--cold-migrate")) == [("stopped", "b")]
    assert routes(operator.plan("--drain=a", "--move-locked")) == [("locked", "b")]
    plan = operator.plan("--drain=a", "--cold-migrate", "--move-locked")
    assert routes(plan) == [("both", "b"), ("locked", "b"), ("stopped", "b")]
    assert (plan["cold_migrate"], plan["move_locked"]) == (True, True)


def test_a_server_tagged_exempt_moves_only_for_a_drain_of_its_host(operate):
    operator = operate("ab")
    operator.boot("tagged", "a", tags=["vbp-exempt"])
    operator.boot("x", "b"), operator.boot("y", "b")
    assert routes(operator.plan()) == [("x", "a"), ("y", "a")]
    assert routes(operator.plan("--drain=a")) == [("tagged", "b")]
    assert (operator.apply().status, operator.places()["tagged"]) == (0, "b")
