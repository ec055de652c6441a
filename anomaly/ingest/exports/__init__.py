"""NetFlow, IPFIX and sFlow."""
