"""Robust large-deviations estimates of buffer overflow."""
