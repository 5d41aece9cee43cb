"""What depends on geometry alone: structure constants, symmetry, k-meshes and lattice sums."""
