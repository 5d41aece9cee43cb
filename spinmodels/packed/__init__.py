"""A `SpinModel` is rearranged here for the vector kernels of Monte Carlo and dynamics.

Not part of the public API.
"""
