"""The reports in a real browser. ``make browser-test`` installs it and runs these."""
