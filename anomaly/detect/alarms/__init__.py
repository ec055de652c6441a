"""The tests that raise alarms, and an alarm's life."""
