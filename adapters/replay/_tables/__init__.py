"""Reads tables of time, setpoints and readings, in the forms that people save them in."""
