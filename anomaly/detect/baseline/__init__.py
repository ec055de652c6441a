"""The expected rate: levels, seasons and recurring events."""
