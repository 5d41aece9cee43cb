"""report.html: one file that needs no network and runs no script."""

from spinkkr._report.page import render

__all__ = ["render"]
