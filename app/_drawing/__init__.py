"""The figures and tables that a report is made of. Matplotlib is imported when the first is drawn."""
