"""Kafka topics as inputs, and the record batches that `anomaly publish` writes to them."""
