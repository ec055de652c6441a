"""Network traffic anomaly detection."""
