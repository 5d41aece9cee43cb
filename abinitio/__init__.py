"""Electrons: the relativistic screened KKR method. Rydberg units stay inside this package."""
