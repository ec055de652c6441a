"""Who, what and why."""
