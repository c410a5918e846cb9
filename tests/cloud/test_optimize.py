"""``vbp optimize`` is killed and restarted, while servers come and go and computes go off."""

from tests.cloud import churn


def test_no_harm_is_done(usual_scheduler, cloud, no_history, figures):
    # In so short a run, the first boots would count as a burst to keep hosts on for.
    more = "burst_margin = 0\nmin_empty_time = 0\n"
    counts = churn.run(cloud, seconds=50, seed=0, more=more, life_s=(10, 25))
    assert counts["parked at the end"] and counts["boots"] and counts["kills"] > 1
    figures.append(f"optimize: {dict(counts)}\n")
