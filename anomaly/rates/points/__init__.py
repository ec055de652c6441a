"""Which points and metrics are watched."""
