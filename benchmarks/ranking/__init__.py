"""Replays of boots, one at a time, under the ranking and its rivals."""
