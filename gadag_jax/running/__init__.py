"""How is long work run? The host loop, checkpoints, and replicates over devices or a cluster."""
