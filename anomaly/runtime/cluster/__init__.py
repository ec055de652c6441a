"""`anomaly run --cluster`: the engine's three stages, spread over workers by Quix Streams."""
