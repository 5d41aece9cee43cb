"""The scripts behind the figures of the manual; README.md lists them."""
