"""Radial meshes, elements, exchange and correlation, bound states and free atoms."""
