"""The evidence in an alert: likely type, top talkers, filters, summary and advice."""
