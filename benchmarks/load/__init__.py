"""Plans under measured CPU load."""
