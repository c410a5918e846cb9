"""The plugin on real Nova and Placement."""
