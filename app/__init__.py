"""From atomic numbers and a geometry to magnetism."""
