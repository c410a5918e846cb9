"""Run by each Python service at its start: twenty of them share a few cores, so collect less."""

import gc

gc.set_threshold(50_000, 20, 100)
