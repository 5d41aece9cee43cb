"""What several benchmarks use. Nothing here is run by itself."""
