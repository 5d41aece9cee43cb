"""How long the parts of a job take on one core, from counts of their operations."""
