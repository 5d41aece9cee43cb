"""The tasks on domain walls and skyrmions."""
