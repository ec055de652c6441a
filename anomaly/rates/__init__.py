"""Monitored points, event time, and records to slots."""
