"""Sinks, which deliver alerts to files, topics, webhooks and the console's store."""
