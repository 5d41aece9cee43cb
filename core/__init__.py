"""Units, errors, the `Energy` protocol, spin geometry, storage, threads and progress."""
