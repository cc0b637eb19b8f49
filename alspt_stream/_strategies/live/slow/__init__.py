"""The routine for a plant that takes its time: small, held moves about the usual setpoint.

routine  keeps the model in step, and gives the next trial
plan     the step that settles best, and keeps the limits on the way
guard    one limit's margin, and the worst that it met lately
probes   the square waves from which the response is learnt
"""
