"""Measures what the optimizer has saved.

baseline    chooses when to visit the usual setpoint
comparison  estimates the gain from those visits, by a `regression`
feedback    tells whether the usual setpoint reacts to the plant, which the twin cannot allow for
settling    tells whether they last long enough
twin        estimates it from the model of the response, where the plant is slow
"""
