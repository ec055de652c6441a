"""Alerts on slow attacks: scans, guessing, uploads, tunnels, beacons and silent servers."""
