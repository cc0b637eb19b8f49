"""The `alspt` command line."""
