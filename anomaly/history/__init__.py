"""The traffic itself, kept as flows in Parquet, and queries on it."""
