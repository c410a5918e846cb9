"""A proof for N failures that does not try every set of N hosts.

Deal the hosts into pools, and place one host's VMs in each pool by itself. Failed hosts that use
different pools then share no room and no anti-affinity. So it is enough that each of m failed
hosts in use has m pools that no other failure has touched:

- With 2N - 1 pools of hosts in use, the other N - 1 failures leave N.
- With N pools of empty hosts, only the N - m failures of empty hosts touch any, and leave m.
"""

from __future__ import annotations

import numpy as np

from vbp_scheduler.failover.standby import Outage, Standby, Takers


def fits_in_gaps(standby: Standby, host: int, failures: int) -> bool:
    """Say whether each of 2N - 1 pools of hosts in use has room for a host's VMs."""
    count = 2 * failures - 1
    return standby.fits_as_it_is(
        [Outage((host,), pool=(pool, count), takers=Takers.IN_USE) for pool in range(count)]
    )


def fits_on_standby(standby: Standby, host: int, failures: int) -> bool:
    """Say whether each of N pools of empty hosts has room for a host's VMs, and keep that on."""
    return not any(len(standby.cover(outage)) for outage in _on_standby(host, failures))


def give_up(standby: Standby, host: int, failures: int) -> None:
    """Call a host at risk that neither proof covers, and keep on whatever might save a VM."""
    lost = np.concatenate([standby.cover(outage) for outage in _on_standby(host, failures)])
    standby.pin(standby.restarts.could_take(np.unique(lost)))
    standby.at_risk[host] = standby.may_be_lost[lost] = True


def _on_standby(host: int, failures: int) -> list[Outage]:
    return [Outage((host,), pool=(pool, failures), takers=Takers.EMPTY) for pool in range(failures)]
