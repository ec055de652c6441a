"""A whole run in fixed memory, for its overview."""
