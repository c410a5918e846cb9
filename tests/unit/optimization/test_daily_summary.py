import pytest

from vbp_scheduler.optimization.service.daily_summary import DailySummary
from vbp_scheduler.optimization.service.journal import Journal

HOUR_S = 3600


def test_each_day_is_summed_up_at_midnight():
    """Four hosts of 250 W are off from 18:00 on, so 6 kWh are saved on the first day."""
    said = []
    journal = Journal(said.append)
    summary = DailySummary(journal)
    for hour, in_use, off in ((12, 6, 0), (18, 2, 4), (30, 2, 4), (49, 2, 4)):
        journal.hosts = {"in_use": in_use, "standby": 1, "parked": off}
        journal.migrations["moved"] += 5 * (hour == 18)
        journal.failures["wake"] += hour == 49
        summary.note(hour * HOUR_S, off, idle_watts=250)
    assert said[0] == (
        "Summary of 1970-01-01 (12.0 h). Hosts on average: 4.0 in use, 1.0 standby, 2.0 parked. "
        "5 move(s), 0 host(s) parked, 0 woken, 0 failure(s). 6.0 kWh saved, at 250 W for each "
        "host that was off."
    )
    assert "0 move(s)" in said[1] and "1 failure(s). 24.0 kWh" in said[1]
    assert journal.kwh_saved == pytest.approx(31)
