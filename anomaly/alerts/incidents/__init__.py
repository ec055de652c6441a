"""An incident's state: its signals, excess traffic and history."""
