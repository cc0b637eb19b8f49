"""One run of the optimizer, from its arguments to its snapshots.

setup       the arguments, checked against each other
run         the state machine
route       walks to a goal, and back from a breach
clock       turns the caller's times into intervals
handover    carries a run over to other settings
snapshot    stores a run
migration   opens the snapshots of earlier releases
"""
