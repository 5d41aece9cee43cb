"""What follows from a periodic model in reciprocal space: J(q), spirals, spin waves and estimates of Tc."""
