"""Crystal structures from files and from ASE. Lengths are in Å and moments in μB."""
