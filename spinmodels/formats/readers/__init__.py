"""There is one module for each code. `read(reading)` gives the model of `reading.path`."""
