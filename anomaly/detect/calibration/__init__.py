"""Limits that meet the false-alert budget."""
