"""A moving landscape, fitted to a log."""
