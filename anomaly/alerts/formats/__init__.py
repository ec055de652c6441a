"""An alert in the formats of other systems."""
