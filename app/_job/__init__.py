"""The tables of a job file that describe its system, and how their faults are put into words."""
