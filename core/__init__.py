"""This package holds what all others share: units, errors, the `Energy` protocol, spin geometry, storage,
threads, ranks and progress.
"""
