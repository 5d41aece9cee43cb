"""Reasons to doubt a calculation that its geometry shows, before anything is solved.

Each function of these modules yields the messages of its warnings.
"""
