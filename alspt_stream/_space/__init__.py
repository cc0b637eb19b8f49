"""What may be set, and what is measured.

param       one parameter and its range
choice      one that takes one of a few values
modes       a setpoint as its numbers and its choices
space       the caller's units, and the unit cube
rules       linear conditions on the setpoint
sensors     the context, and the outputs with their limits
domain      the cube as a strategy sees it
quadratic   Newton steps and projections, under linear inequalities
"""
