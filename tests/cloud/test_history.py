"""A workload that was really booted and deleted comes back, through the API and through SQL."""

import csv
import json
import re
import time

import pytest

from tools.cloud import catalog, layout, services

FLAVORS = ["medium", "tiny", "ram", "small", "cpu", "tiny"]
TRAIT = "COMPUTE_IMAGE_TYPE_RAW"


def rows(text, ours, key, **dialect):
    return [row for row in csv.DictReader(text.splitlines(), **dialect) if row[key] in ours]


@pytest.fixture
def image(admin):
    """An image that requires a trait of its hosts."""
    glance = catalog.connect().image
    made = glance.create_image(
        "picky", data=bytes(1024), disk_format="raw", container_format="bare",
        allow_duplicates=True, meta={f"trait:{TRAIT}": "required"},
    )  # fmt: skip
    yield made
    glance.delete_image(made)


def test_the_history_has_the_same_servers_sizes_and_order(
    usual_scheduler, cloud, no_history, image, run, tmp_path
):
    booted = []
    for number, flavor in enumerate(FLAVORS):
        booted.append(cloud.boot(flavor, **({} if number else {"imageRef": image.id}))["id"])
        time.sleep(1)  # Nova keeps no order within a second
        if number % 2:
            cloud.delete([booted[-2]])
    sizes = [(vcpus, gb * 1024) for vcpus, gb in map(catalog.FLAVORS.get, FLAVORS)]
    expected = list(zip(booted, sizes, [True, False] * 3))

    def summary(found, name, ram, end):
        return [
            (r[name], (int(r["vcpus"]), int(r[ram])), r[end] not in ("", "NULL")) for r in found
        ]

    def simulate(workload):
        files = ["--hosts", tmp_path / "hosts.csv", "--vms", tmp_path / workload]
        result = run("vbp", "simulate", *files, "--policy=vbp", "--format=json")
        assert result.returncode == 0
        return len(json.loads(result.stdout)["assignment"])

    assert run("vbp", "snapshot", "--history=1", tmp_path).returncode == 0
    found = rows((tmp_path / "workload.csv").read_text("utf-8-sig"), booted, "server_id")
    assert summary(found, "server_id", "ram_mb", "lifetime_s") == expected
    assert [row["required_traits"] for row in found] == [TRAIT] + [""] * 5
    assert simulate("workload.csv") == len(booted)

    services.nova_manage("db", "archive_deleted_rows", "--until-complete", ok=[1])  # 1: it did some
    assert "Of those, deleted: 0" in " ".join(
        run("vbp", "snapshot", "--history=1", tmp_path).stdout.split()
    )
    [query] = re.findall(
        r"SELECT uuid AS name.*?;",
        (layout.REPOSITORY / "docs/tasks/see-the-saving.rst").read_text(),
        re.S,
    )
    login = ["--no-defaults", "-h127.0.0.1", f"-P{layout.port('mariadb')}", "-uopenstack"]
    exported = run(
        "mariadb", *login, f"-p{layout.settings()['password']}", "--batch", "nova", typed=query
    ).stdout
    (tmp_path / "workload.tsv").write_text(exported)
    assert (
        summary(rows(exported, booted, "name", delimiter="\t"), "name", "memory_mb", "deleted_at")
        == expected
    )
    assert simulate("workload.tsv") == len(booted)
