"""Measures what the optimizer has saved.

baseline    chooses when to visit the usual setpoint
comparison  estimates the gain from those visits, by a `regression`
"""
