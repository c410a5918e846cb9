"""Replay a workload under the plugin's ranking, and under the policies that it competes with."""
