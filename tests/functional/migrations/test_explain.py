"""``vbp explain`` agrees with Nova: what it names as the remedy does make room."""

import json

from vbp_scheduler.openstack import api

AT_ONCE = "min_vm_age = 0\nmin_saving_time = 0\nmove_pause = 0\nfailures = 0\n"


def explain(operator, server, settings=""):
    conf = operator.folder / "vbp.conf"
    conf.write_text(f"[optimize]\n{settings}")
    ran = operator.vbp("explain", server, "--os-cloud=nova", "--config-file", conf, "--format=json")
    assert ran.status == 0, ran.err
    operator.plan_path.write_text(ran.out)
    return json.loads(ran.out)


def refused(operator, vcpus, specs=None, **fields):
    [server] = operator.cloud.create(operator.cloud.flavor(vcpus, 512, specs=specs), **fields)
    assert operator.cloud.hosts_of([server]) == [None]
    return server


def reasons(answer):
    return {"".join(each["hosts"]): each["reason"] for each in answer["refusals"]}


def disable(operator, host):
    services = operator.cloud.api.api_get(f"/os-services?host={host}").body["services"]
    operator.cloud.api.put_service(services[0]["id"], {"status": "disabled"})


def test_a_refused_boot_gets_each_groups_reason_and_the_moves_that_make_room(operate, monkeypatch):
    operator = operate("abcd")
    operator.cloud.add_aggregate("east", "abc", availability_zone="east")
    operator.cloud.add_aggregate("west", "d", availability_zone="west")
    operator.boot("small", "a", 3), operator.boot("large", "b", 4)
    operator.act("large", "lock")
    disable(operator, "c")
    server = refused(operator, 6, name="big (1)", availability_zone="east")

    methods, request = set(), api.Api.request
    with monkeypatch.context() as patched:

        def noted(self, service, method, *args, **kwargs):
            methods.add(method.upper())
            return request(self, service, method, *args, **kwargs)

        patched.setattr(api.Api, "request", noted)
        answer = explain(operator, server)
        explain(operator, "small")
    assert methods == {"GET"}
    assert answer["verdict"].startswith("Nova found no host for it. No host takes it now")
    assert reasons(answer) == {
        "ab": "short of vcpus: it needs 6 vCPU, "
        "and the most that a host of these has left is 5 vCPU",
        "c": "the host is disabled",
        "d": "the host is in another zone",
    }
    assert [(move["vm"], move["destination"]) for move in answer["moves"]] == [("small", "b")]
    text = operator.vbp("explain", "big (1)", "--os-cloud=nova").out
    assert "1 move(s) would make room on 'a'" in text
    assert "What the APIs do not show" in text

    explain(operator, server)
    assert operator.apply().status == 0
    assert explain(operator, server)["destinations"] == ["a"]
    assert operator.cloud.boot(operator.cloud.flavor(6, 512), availability_zone="east") == ["a"]


def test_what_no_host_offers_is_named(operate):
    operator = operate("ab")
    for specs, vcpus, lack in (
        ({"trait:HW_CPU_X86_SGX": "required"}, 1, "does not offer HW_CPU_X86_SGX"),
        ({"resources:VGPU": "1"}, 1, "short of VGPU"),
        (None, 9, "the most that a host of these has is 8 vCPU"),
    ):
        answer = explain(operator, refused(operator, vcpus, specs))
        assert lack in reasons(answer)["ab"]
        assert answer["remedy"].startswith("No host would take it even when empty")
    numa = refused(operator, 1, {"hw:numa_nodes": "1", "trait:HW_CPU_X86_SGX": "required"})
    assert any("NUMA" in sentence for sentence in explain(operator, numa)["not_shown"])


def test_server_groups_refuse_hosts_and_steer_the_remedy(operate):
    operator = operate("abc")
    apart, together = operator.cloud.group("anti-affinity"), operator.cloud.group("affinity")
    operator.boot("one", "a", hints={"group": apart})
    operator.boot("two", "b", hints={"group": apart})
    operator.boot("friend", "a", hints={"group": together}), operator.boot("other", "a", 4)
    disable(operator, "c")
    answer = explain(operator, refused(operator, 1, group=apart))
    assert "anti-affinity" in reasons(answer)["ab"]
    assert answer["remedy"] == "Enabling the host 'c', which is disabled, would make room."
    answer = explain(operator, refused(operator, 4, group=together))
    assert "affinity" in reasons(answer)["b"]
    assert [(move["vm"], move["destination"]) for move in answer["moves"]] == [("other", "b")]


def test_a_parked_host_is_the_least_remedy(operate):
    operator = operate("ab")
    operator.boot("full", "a", 5)
    conf = operator.folder / "park.conf"
    parking = "park = true\nspare_hosts = 0\nmin_empty_time = 0\nburst_margin = 0\n"
    conf.write_text(f"[optimize]\n{AT_ONCE}{parking}")
    ran = operator.vbp("optimize", "--os-cloud=nova", "--once", "--config-file", conf)
    assert ran.status == 0, ran.err
    answer = explain(operator, refused(operator, 5))
    assert (reasons(answer)["b"], answer["hosts_to_wake"]) == ("the host is parked", ["b"])
    answer = explain(operator, "full")
    assert (answer["can_move"], answer["hosts_to_wake"]) == (False, ["b"])


def test_a_running_server_gets_its_destinations_and_what_a_round_does(operate):
    operator = operate("abcd")
    operator.boot("lone", "a", 1), operator.boot("huge", "b", 8)
    operator.boot("stopped", "c", 2), operator.boot("beside", "c", 2)
    operator.act("stopped", "os-stop", "SHUTOFF")

    def round_of(server, settings=AT_ONCE):
        return explain(operator, server, settings)["next_round"]

    answer = explain(operator, "lone")
    assert (answer["host"], answer["can_move"], answer["destinations"]) == ("a", True, ["c", "d"])
    assert list(reasons(answer)) == ["b"]
    assert answer["next_round"] == "A round leaves it, since it is younger than min_vm_age."
    assert round_of("lone") == "A round would move it to 'c', to empty 'a'."
    assert "its host stays in use, and takes 1 server(s)" in round_of("beside")
    assert "lack room for 1 of its host's servers. For 'huge': short of vcpus" in round_of("huge")
    exempt = f"{AT_ONCE}exempt_servers = lone\n"
    assert "a server there cannot be migrated ('stopped')" in round_of("beside", exempt)
    assert "max_moves_per_day leave 0" in round_of("lone", f"{AT_ONCE}max_moves_per_round = 0\n")

    answer = explain(operator, "stopped", AT_ONCE)
    assert answer["verdict"] == "It cannot move: it is stopped; give --cold-migrate to move it."
    assert (answer["can_move"], answer["destinations"]) == (False, ["a", "d"])
    assert explain(operator, "huge", "max_fill = 0.5")["verdict"].startswith("Only a drain can")


def test_a_name_must_be_that_of_one_server(operate):
    operator = operate("a")
    operator.boot("twin", "a"), operator.boot("twin", "a")
    for name, message in (("twin", "2 servers are named"), ("tw", "no server")):
        ran = operator.vbp("explain", name, "--os-cloud=nova")
        assert (ran.status, ran.out) == (2, "")
        assert message in ran.err
