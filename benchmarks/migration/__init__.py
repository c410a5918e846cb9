"""Plans of live migrations: how many hosts they empty, and in how many moves."""
