"""Measures what the optimizer has saved.

baseline    chooses when to visit the usual setpoint
comparison  estimates the gain from those visits, by a `regression`
settling    tells whether they last long enough
twin        estimates it from the model of the response, where the plant is slow
"""
