"""These are the building blocks of the compiled spin engines: vector arithmetic, random numbers and thread
teams.
"""
