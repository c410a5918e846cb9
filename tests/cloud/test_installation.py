"""The cloud itself, ``vbp check`` on its nova.conf, and DevStack's exercise."""

from tests.cloud import commands
from tools.cloud import boots, layout, services

EXERCISE = layout.REPOSITORY / "devstack/exercise.sh"


def test_every_service_listens_on_127_0_0_1_alone(cloud):
    ports = [value for key, value in layout.settings().items() if key.endswith("_port")]
    assert commands.listening() == {f"127.0.0.1:{port}" for port in ports}


def test_check_passes_the_clouds_nova_conf_and_counts_its_hosts(admin, run, tmp_path):
    command = ["vbp", "check", "--config-file", layout.ETC / "nova.conf"]
    assert run(*command).returncode == 0
    (tmp_path / "low.conf").write_text("[scheduler]\nmax_placement_results = 7\n")
    low = run(*command, "--config-dir", tmp_path)
    assert low.returncode == 1
    assert "there are 8 hosts" in low.stdout


def leftovers(cloud):
    flavors = cloud.nova("GET", "/flavors")["flavors"]
    return cloud.servers() + [flavor for flavor in flavors if "exercise" in flavor["name"]]


def test_the_exercise_passes_with_the_plugin_and_cleans_up(new_cloud, run):
    result = run(EXERCISE)
    assert (result.returncode, leftovers(new_cloud)) == (0, [])


def test_the_exercise_fails_with_stock_nova_and_cleans_up(cloud, run):
    services.use_scheduler(boots.POLICIES["stock"])
    result = run(EXERCISE)
    assert (result.returncode, leftovers(cloud)) == (1, [])
    assert "one is enough" in result.stderr
