"""The operator's patch command, and hosts that report to Nova when they are asked about."""

import collections
import socketserver
import sys
import threading

from nova import context, objects

from tools.nova_in_process import settings

# No host reports by the clock.
SILENT = settings.DEFAULTS + "[DEFAULT]\nreport_interval = 0\n"
# Nova is in the test's process, so the command asks that to look at its host.
_CLIENT = """import socket, sys
link = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
link.sendall(sys.argv[-1].encode() + b"\\n")
sys.exit(link.makefile().read() or None)
"""


class Patcher(socketserver.ThreadingTCPServer):
    """``during`` has what else a host's command does. What that returns is the command's error."""

    def __init__(self, operator):
        super().__init__(("127.0.0.1", 0), socketserver.StreamRequestHandler)
        self.operator, self._cloud = operator, operator.cloud
        self.ran, self.faults, self.silent = [], [], set()
        self.during = collections.defaultdict(lambda: lambda: None)
        self.on_write = lambda request: None
        script = operator.folder / "patch.py"
        script.write_text(_CLIENT)
        self.command = f"{sys.executable} -S {script} {self.server_address[1]}"
        self._next, self._cloud.front.intercept = self._cloud.front.intercept, self._intercept
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def maintain(self, *flags, status=0, command=None):
        words = ["--os-cloud", "nova", "--run", command or self.command, "--yes", "--failures=0"]
        ran = self.operator.vbp("maintain", *words, "--time-limit=600", *flags)
        assert not self.faults, self.faults
        assert ran.status == status, f"{ran.err}\n{ran.out}"
        return ran

    def finish_request(self, request, client_address):
        with request.makefile() as lines:
            host = lines.readline().strip()
        self.ran.append(host)
        try:
            self._check(host)
            request.sendall((self.during[host]() or "").encode())
        except Exception as error:
            self.faults.append(f"{host}: {error!r}")

    def _check(self, host):
        [service] = self._cloud.api.get_services(binary="nova-compute", host=host)
        assert service["status"] == "disabled", "it is enabled"
        assert host not in self.operator.places().values(), "it has a server"
        assert host not in {place for _, place in self.operator.consumers()}, "it has an allocation"

    def _intercept(self, request):
        if request.method != "GET":
            return self.on_write(request) or self._next(request)
        if request.path.endswith("/os-services"):
            asked = {request.GET["host"]} if "host" in request.GET else set(self._cloud.drivers)
            # Otherwise Nova's fixture uses whichever cell another thread is reading.
            in_cell = context.get_admin_context()
            context.set_target_cell(in_cell, self._cloud.services.cell_mappings["cell1"])
            for host in asked - self.silent:
                service = objects.Service.get_by_compute_host(in_cell, host)
                service.report_count += 1
                service.save()
        return self._next(request)
