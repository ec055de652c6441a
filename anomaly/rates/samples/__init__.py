"""Records that are kept as evidence."""
