"""Runs the loops of a config, whatever protocol their plants speak."""

__all__: list[str] = []
