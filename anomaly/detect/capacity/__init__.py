"""The overflow of real links."""
