"""The user's descriptions of crystals, surfaces and clusters, and the sites that they stand for."""
