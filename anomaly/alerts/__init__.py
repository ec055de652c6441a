"""Alert lifecycle, evidence and message formats."""
