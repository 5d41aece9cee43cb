"""Clusters embedded in a host, and their band energy."""
