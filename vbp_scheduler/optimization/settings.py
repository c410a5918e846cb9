"""The settings of ``vbp optimize``. ``options`` reads them from vbp.conf, and explains each."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

from vbp_scheduler.ceilings import DEFAULT_MAX_LOAD, Ceilings, MaxFill
from vbp_scheduler.optimization.migration_hours import MigrationHours

DAY_S = 86400


@dataclasses.dataclass(frozen=True)
class OptimizeSettings:
    """Times are in seconds."""

    interval: float = 3600
    max_moves_per_round: int = 500
    max_moves_per_day: int = 6000
    min_vm_age: float = 300
    move_pause: float = 3000
    min_saving_time: float = 600
    rearrange: bool = False
    exempt_servers: Sequence[str] = ()
    exempt_aggregates: Sequence[str] = ()
    exempt_projects: Sequence[str] = ()
    failures: int = 1
    failure_domain: str = ""

    max_load: float = DEFAULT_MAX_LOAD
    load_history_time: float = 7 * DAY_S
    max_fill: MaxFill = dataclasses.field(default_factory=MaxFill)
    max_project_share: float | None = None

    park: bool = False
    min_empty_time: float = 600
    spare_hosts: int = 1
    burst_margin: float = 1.0
    history_time: float = DAY_S
    wake_time: float = 300
    check_interval: float = 15
    review_interval: float = 300

    # The rest are used only on a real cloud, and not in a replay.
    exempt_tag: str = "vbp-exempt"
    migration_hours: MigrationHours | None = None
    idle_watts: float = 150
    cold_migrate: bool = False
    parallel_migrations: int = 2
    migration_timeout: float = 3600
    power_off_command: Sequence[str] = ()
    power_on_command: Sequence[str] = ()
    may_park_command: Sequence[str] = ()
    ignored_services: Sequence[str] = ()
    command_timeout: float = 300
    wake_timeout: float = 600
    hypervisor_timeout: float = 130
    lock_url: str = ""
    metrics_port: int = 0
    metrics_address: str = "127.0.0.1"
    prometheus_url: str = ""
    prometheus_query: str = ""
    prometheus_user: str = ""
    prometheus_password_file: str = ""
    prometheus_token_file: str = ""
    prometheus_ca_file: str = ""
    prometheus_cert_file: str = ""
    prometheus_key_file: str = ""

    @property
    def ceilings(self) -> Ceilings:
        """What the inventory of a round or a review must have."""
        return Ceilings(self.max_load, self.max_fill, self.max_project_share)

    @property
    def reaction_time(self) -> float:
        """The longest time from a boot to a host that was woken because of it."""
        return self.check_interval + self.wake_time
