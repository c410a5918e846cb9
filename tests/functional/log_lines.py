"""Read the plugin's lines in the cloud's log."""

import shlex


def plans(cloud):
    """Return the fields of each 'vbp plan:' line."""
    lines = [line.partition("vbp plan: ")[2] for line in cloud.log.splitlines()]
    return [dict(field.split("=", 1) for field in shlex.split(line)) for line in lines if line]


def fallbacks(cloud):
    lines = [line for line in cloud.log.splitlines() if "WARNING" in line]
    return [line.partition("vbp fallback: ")[2] for line in lines if "vbp fallback: " in line]


def assert_no_fallback(cloud):
    log = cloud.log
    assert not fallbacks(cloud), log[log.find("vbp fallback") :][:2500].split(" INFO ")[0]


def failed_claims(cloud):
    return sum(
        '"PUT /placement/allocations/' in line and "status: 409" in line
        for line in cloud.log.splitlines()
    )
