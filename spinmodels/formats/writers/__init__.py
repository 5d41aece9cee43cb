"""There is one module for each code. `write(writing)` gives the text of each file, by its name."""
