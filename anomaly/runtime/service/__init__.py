"""The long-running service: a source, the engine and sinks, safe against a crash at any moment."""
