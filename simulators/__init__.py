"""Worlds to try the optimizer on, and their measures."""
