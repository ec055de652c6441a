"""The review console and the report."""
