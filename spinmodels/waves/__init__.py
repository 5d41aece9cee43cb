"""This package takes a periodic model to reciprocal space, for J(q), spirals, spin waves and Tc."""
