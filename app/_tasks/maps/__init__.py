"""The tasks that expand an energy in functions of the spins, and those of the Rashba gas."""
