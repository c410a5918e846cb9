"""The linear and the integer program of moves, and the rounding of their solutions."""
