"""nova-compute on Nova's libvirt driver, without a deadlock that the tests would hit by chance.

When libvirtd dies, libvirt runs Nova's close callback in whichever thread notices first. Nova 34's
callback takes the lock of the connection, which that thread holds already if it was testing the
connection. nova-compute then hangs for good. Here the callback gets a thread of its own.
"""

import threading

from nova.cmd import compute  # first: it chooses the threading backend
from nova.virt.libvirt import host

_close_callback = host.Host._close_callback


def _close_in_a_thread(*args: object) -> None:
    threading.Thread(target=_close_callback, args=args, daemon=True).start()


if __name__ == "__main__":
    host.Host._close_callback = _close_in_a_thread
    compute.main()
