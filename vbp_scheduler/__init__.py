"""Pack virtual machines on as few hosts as possible."""
