"""Scattering off single atomic spheres at complex energy."""
