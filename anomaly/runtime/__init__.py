"""Settings, the engine that wires the stages, checkpoints and the cluster."""
