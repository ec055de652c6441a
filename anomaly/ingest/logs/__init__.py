"""Flow logs and rate series."""
