"""The scripts behind docs/validation.md."""
