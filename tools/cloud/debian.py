"""MariaDB, RabbitMQ, libvirt and Prometheus from Debian, without a system service.

Installing rabbitmq-server or erlang-base would start daemons on every address, now and at each
boot. So those packages are unpacked into the cloud's folder. Those installed have no service.
"""

from __future__ import annotations

import os
import pathlib
import shutil
import subprocess
import tempfile

from tools.cloud import layout

_INSTALLED = ["mariadb-server-core", "mariadb-client-core", "iproute2", "procps", "libtinfo6"]
# Not libvirt-daemon-system, which is the service. The last four build libvirt's Python binding.
_LIBVIRT = [
    *("libvirt-daemon", "libvirt-daemon-driver-qemu", "libvirt-clients"),
    *("qemu-system-x86", "qemu-utils", "mount"),
    *("libvirt-dev", "pkg-config", "gcc", "python3-dev"),
]
_ERLANG = layout.DEBIAN / "usr/lib/erlang"
_PROMETHEUS = layout.STATE / "prometheus"


def install() -> None:
    _install(_INSTALLED)
    if not layout.DEBIAN.exists():
        _apt_as_root("update")
        _unpack_rabbitmq()


def install_libvirt() -> None:
    _install(_LIBVIRT)


def prometheus_program(name: str) -> pathlib.Path:
    """Return prometheus, promtool or prometheus-libvirt-exporter, unpacking them if need be."""
    if not _PROMETHEUS.exists():
        _install(["openssl"])
        _apt_as_root("update")
        _unpack(["prometheus", "prometheus-libvirt-exporter"], _PROMETHEUS)
    return _PROMETHEUS / "usr/bin" / name


def rabbitmq_server() -> pathlib.Path:
    return next(layout.DEBIAN.glob("usr/lib/rabbitmq/lib/*/sbin/rabbitmq-server"))


def erlang_programs() -> pathlib.Path:
    return next(_ERLANG.glob("erts-*/bin"))


def _install(packages: list[str]) -> None:
    known = _output("dpkg-query", "--show", "--showformat=${Package} ${db:Status-Status}\n")
    missing = [name for name in packages if f"{name} installed" not in known.splitlines()]
    if missing:
        _apt_as_root("update")
        _apt_as_root("install", "--yes", "--no-install-recommends", *missing)


def _unpack_rabbitmq() -> None:
    needed = _output("apt-cache", "depends", "--important", "--recurse", "rabbitmq-server")
    erlang = [line for line in needed.splitlines() if line.startswith("erlang-")]
    _unpack(["rabbitmq-server", *erlang], layout.DEBIAN)


def _unpack(packages: list[str], target: pathlib.Path) -> None:
    layout.STATE.mkdir(mode=0o700, exist_ok=True)  # a cloud keeps its password there
    with tempfile.TemporaryDirectory(dir=layout.STATE) as name:
        folder = pathlib.Path(name)
        _output("apt-get", "-o", "Acquire::Retries=3", "download", *packages, cwd=folder)
        for package in folder.glob("*.deb"):
            _output("dpkg", "--extract", package.name, "root", cwd=folder)
        for script in folder.glob("root/usr/lib/erlang/**/bin/erl"):
            script.write_text(script.read_text().replace("=/usr/lib/erlang", f'="{_ERLANG}"'))
        shutil.move(folder / "root", target)


def _apt_as_root(*arguments: str) -> None:
    sudo = ["sudo"] if os.geteuid() else []
    options = ["-o", "Acquire::Retries=3", "-o", "DPkg::Lock::Timeout=300"]
    _output(*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", *options, *arguments)


def _output(*command: str, cwd: pathlib.Path | None = None) -> str:
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout
