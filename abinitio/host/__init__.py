"""The self-consistency of the bulk crystal and of layers on it."""
