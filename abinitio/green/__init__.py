"""The Green's function of crystals and layers, for potentials that are given. `host.Host` is the way in."""
