"""Run Erlang's port mapper on 127.0.0.1 alone. Left to open its own sockets, it adds ::1."""

import os
import socket

from tools.cloud import debian, layout

if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", layout.port("epmd"))).detach()
    os.dup2(listener, 3)  # where systemd's socket activation puts it
    os.set_inheritable(3, True)
    environment = {**os.environ, "LISTEN_FDS": "1", "LISTEN_PID": str(os.getpid())}
    arguments = ["epmd", "-systemd", "-port", str(layout.port("epmd"))]
    os.execve(debian.erlang_programs() / "epmd", arguments, environment)
