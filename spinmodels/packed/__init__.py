"""A `SpinModel` rearranged for the vector kernels of Monte Carlo and dynamics. Not part of the public API."""
