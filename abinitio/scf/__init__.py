"""Self-consistency, shared by bulk, surface and cluster."""
