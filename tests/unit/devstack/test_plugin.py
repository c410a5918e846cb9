"""devstack/settings and plugin.sh, sourced as DevStack does, with stand-ins for its functions."""

import configparser
import os
import pathlib
import subprocess
import sys

import pytest

from vbp_scheduler import options
from vbp_scheduler.check import blazar, loading, nova_conf

HERE = pathlib.Path(__file__).resolve().parent
REPOSITORY = HERE.parents[2]
DEVSTACK = REPOSITORY / "devstack"
NOVA_FILTERS = ",".join([*nova_conf.DEFAULT_FILTERS, "SameHostFilter"])
FRESH = f"[DEFAULT]\ndebug = True\n\n[filter_scheduler]\nenabled_filters = {NOVA_FILTERS}\n"
MYSQL = "mysql+pymysql://root:secret@db/placement"
WITH_OTHER_PLUGIN = """\
[filter_scheduler]
available_filters = nova.scheduler.filters.all_filters
available_filters = other.OtherFilter
enabled_filters = ComputeFilter, VectorPackingFilter, OtherFilter
weight_classes = nova.scheduler.weights.ram.RAMWeigher,other.all_weighers

[scheduler]
workers = 2
"""


@pytest.fixture
def conf(tmp_path):
    path = tmp_path / "nova.conf"
    path.write_text(FRESH)
    return path


def source(conf, *commands, **variables):
    script = [f"source '{HERE}/stand_ins.sh'", "source settings", *commands]
    env = {"PATH": os.environ["PATH"], "NOVA_CONF": str(conf), "NOVA_FILTERS": NOVA_FILTERS}
    return subprocess.check_output(
        ["bash", "-euc", "\n".join(script)],
        cwd=DEVSTACK,
        env={**env, "ENABLED_SERVICES": "n-sch", **variables},
        text=True,
    ).splitlines()


def configure(conf, **variables):
    source(conf, "source plugin.sh stack post-config", **variables)
    return nova_conf.read([str(conf)])


@pytest.mark.parametrize("before", [FRESH, "[DEFAULT]\n"])
def test_enabling_the_plugin_is_all_that_nova_conf_needs(conf, before):
    conf.write_text(before)
    section = configure(conf).filter_scheduler
    assert section.available_filters == [nova_conf.NOVA_FILTERS, loading.FILTERS]
    assert section.enabled_filters == [*NOVA_FILTERS.split(","), loading.FILTER]
    assert section.weight_classes == [nova_conf.NOVA_WEIGHERS, loading.WEIGHERS]


def test_another_plugins_filters_and_weighers_stay_and_our_filter_goes_last(conf):
    conf.write_text(WITH_OTHER_PLUGIN)
    section = configure(conf).filter_scheduler
    assert section.available_filters == [
        nova_conf.NOVA_FILTERS,
        "other.OtherFilter",
        loading.FILTERS,
    ]
    assert section.enabled_filters == ["ComputeFilter", "OtherFilter", loading.FILTER]
    assert section.weight_classes == [
        "nova.scheduler.weights.ram.RAMWeigher",
        "other.all_weighers",
        loading.WEIGHERS,
    ]


def test_blazars_filter_stays_although_nova_filters_lacks_it(conf):
    offered = [blazar.PATH, nova_conf.NOVA_FILTERS]
    lines = "".join(f"available_filters = {path}\n" for path in offered)
    conf.write_text(FRESH.replace(NOVA_FILTERS, f"{NOVA_FILTERS},{blazar.FILTER}") + lines)
    section = configure(conf).filter_scheduler
    assert section.available_filters == [*offered, loading.FILTERS]
    assert section.enabled_filters == [*NOVA_FILTERS.split(","), blazar.FILTER, loading.FILTER]


@pytest.mark.parametrize("before", [FRESH, WITH_OTHER_PLUGIN])
def test_a_second_run_changes_nothing(conf, before):
    conf.write_text(before)
    configure(conf, VBP_SCHEDULER_MODE="shadow")
    once = conf.read_text()
    configure(conf, VBP_SCHEDULER_MODE="shadow")
    assert conf.read_text() == once != before


def test_settings_add_the_filter_once(conf):
    printed = source(conf, "source settings", "echo $NOVA_FILTERS")
    assert printed[-1] == f"{NOVA_FILTERS},{loading.FILTER}"


def test_local_conf_can_set_options(conf):
    chosen = configure(conf, VBP_SCHEDULER_SOLVER="ilp", VBP_SCHEDULER_TIME_LIMIT="3")
    settings = options.load(chosen)
    assert (settings.mode, settings.solver, settings.time_limit) == ("enforce", "ilp", 3)


def test_only_post_config_writes_and_only_install_installs(conf):
    phases = ["stack pre-install", "stack install", "stack extra", "stack test-config"]
    printed = source(
        conf, *(f"source plugin.sh {phase}" for phase in [*phases, "unstack", "clean"])
    )
    assert printed == ["define_plugin vbp-scheduler", f"setup_develop {REPOSITORY}"]
    assert conf.read_text() == FRESH


def test_a_disabled_service_leaves_nova_alone(conf):
    commands = ["source plugin.sh stack post-config", "echo $NOVA_FILTERS"]
    assert source(conf, *commands, DISABLED_SERVICES="vbp-scheduler")[-1] == NOVA_FILTERS
    assert conf.read_text() == FRESH


@pytest.mark.parametrize(
    ("phase", "variables", "expected"),
    [
        ("stack install", {"GLOBAL_VENV": "True"}, ["ln -sf /venv/bin/vbp /usr/local/bin/vbp"]),
        ("stack install", {"GLOBAL_VENV": "False"}, []),
        ("clean", {"LINKED_TO": "/venv/bin/vbp"}, ["rm -f /usr/local/bin/vbp"]),
        ("clean", {"LINKED_TO": "/elsewhere/bin/vbp"}, []),
    ],
)
def test_the_command_is_linked_out_of_the_global_venv(conf, phase, variables, expected):
    printed = source(conf, f"source plugin.sh {phase}", DEVSTACK_VENV="/venv", **variables)
    assert [line.removeprefix("sudo ") for line in printed if line.startswith("sudo ")] == expected


def configure_placement(conf, url, has_variable, more=""):
    """Run post-config twice, and return Placement's connection and its retry count."""
    path = conf.with_name("placement.conf")
    path.write_text(f"[placement_database]\nconnection = {url}\n{more}")
    for _ in range(2):
        configure(
            conf,
            ENABLED_SERVICES="n-sch,placement-api",
            PLACEMENT_CONF=str(path),
            DATABASE_HAS_VARIABLE=has_variable,
            DATABASE_USER="root",
            DATABASE_PASSWORD="secret",
            MYSQL_HOST="db",
        )
    written = configparser.RawConfigParser()
    written.read(path)
    retries = written.get("placement", "allocation_conflict_retry_count", fallback=None)
    return written["placement_database"]["connection"], retries


@pytest.mark.parametrize(
    ("query", "separator"), [("", "?"), ("?charset=utf8&plugin=dbcounter", "&")]
)
def test_placement_gets_snapshot_isolation_where_the_database_has_it(conf, query, separator):
    expected = f"{MYSQL}{query}{separator}init_command=SET+innodb_snapshot_isolation%3DON"
    assert configure_placement(conf, MYSQL + query, "yes") == (expected, None)


@pytest.mark.parametrize(
    ("url", "has_variable"),
    [
        (f"{MYSQL}?charset=utf8", "no"),
        (f"{MYSQL}?init_command=SET+wait_timeout%3D60", "yes"),
        ("postgresql://root:secret@db/placement?client_encoding=utf8", "yes"),
    ],
)
def test_otherwise_the_connection_stays_and_placement_does_not_retry(conf, url, has_variable):
    assert configure_placement(conf, url, has_variable) == (url, "1")


def test_a_retry_count_that_is_set_stays(conf):
    more = "[placement]\nallocation_conflict_retry_count = 5\n"
    assert configure_placement(conf, MYSQL, "no", more) == (MYSQL, "5")


def test_shellcheck_finds_nothing():
    shellcheck = pathlib.Path(sys.executable).with_name("shellcheck")
    if not shellcheck.exists():
        pytest.skip("shellcheck comes with the lint extra")
    scripts = [DEVSTACK / "settings", *DEVSTACK.glob("*.sh"), *HERE.glob("*.sh")]
    result = subprocess.run([shellcheck, *scripts], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, "")
