"""This package holds the geometry, first guesses and analysis of domain walls and skyrmions."""
