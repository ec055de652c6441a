"""Event time: clocks, the watermark, slots and gaps."""
