"""What may be set, and what is measured.

param       one parameter and its range
space       the caller's units, and the unit cube
rules       linear conditions on the setpoint
sensors     the context, and the outputs with their limits
domain      the cube as a strategy sees it
polytope    the projection on linear inequalities
quadratic   a Newton step under them
"""
