"""Periodic hosts: the bulk crystal and the semi-infinite surface."""
