"""CIF and magCIF: the syntax, the symmetry, the sites and their moments."""
