"""What is asked of a maintenance plan, and the plan. Hosts and VMs are the inventory's indexes."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence

from vbp_scheduler import failover, model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move


@dataclasses.dataclass(frozen=True)
class Request:
    """A host that is not enabled takes no VM, before or after its wave. A parked one does."""

    hosts: Sequence[int]  # those still to do
    started: Sequence[int] = ()  # those of them that are out of service already, and so go first
    max_down: int | None = None
    racks: Sequence[str] = ()  # a label for each host, if a wave must keep to one label
    failures: int = 0
    cold_migrate: bool = False
    move_locked: bool = False
    break_soft_groups: bool = False
    seed: int = 0


@dataclasses.dataclass(frozen=True)
class Wave:
    """Once the moves are made, the hosts are empty and may be down together."""

    hosts: Sequence[int]
    moves: Sequence[Move]
    standby: Sequence[int] = ()  # the other empty hosts that must be on meanwhile, for failover
    may_pass_ceilings: bool = False
    after: Sequence[Sequence[int]] = ()  # for each move, the earlier ones that it waits for
    ceilings_passed: Sequence[str] = ()  # in the rules' words


class Obstacle(enum.Enum):
    """Why a host is in no wave."""

    VMS = "vms"  # some of its VMs cannot be migrated
    ROOM = "room"  # no other host takes some of its VMs
    FAILOVER = "failover"  # without it, the cloud would not keep its failover room
    STATE = "state"  # it is down, or another service governs it
    TIME = "time"  # the time limit came first


@dataclasses.dataclass(frozen=True)
class LeftHost:
    host: int
    obstacle: Obstacle
    reason: str  # a clause, such as "2 of its VMs cannot be migrated"
    remedy: str  # a clause, such as "give --cold-migrate"
    vms: Mapping[int, str] = dataclasses.field(default_factory=dict)  # each with its own reason


@dataclasses.dataclass(frozen=True, eq=False)
class Maintenance:
    """A checked plan. Each host of the request is in one wave, or in ``left``."""

    inventory: Inventory
    request: Request
    waves: Sequence[Wave]
    left: Sequence[LeftHost]
    host_of: model.Ints  # every VM's host after the last wave
    lower_bound: int  # no plan does the hosts of these waves in fewer
    failover: failover.Failover  # before the first wave, with the parked hosts awake
    done: Sequence[int] = ()  # the hosts that earlier plans of the same run have done

    @property
    def move_count(self) -> int:
        return sum(len(wave.moves) for wave in self.waves)

    def to_wake(self, wave: Wave) -> list[int]:
        """List the parked hosts that a wave patches, fills or keeps as standby hosts."""
        used = {*wave.hosts, *wave.standby, *(move.destination for move in wave.moves)}
        return sorted(host for host in used if self.inventory.hosts.is_parked[host])
