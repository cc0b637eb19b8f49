"""One run of the optimizer, from its arguments to its snapshots.

setup       the arguments, checked against each other
state       all that a run holds
advising    adds what it tells the caller is best
watching    adds the screen, the limits and the gain
run         adds the trials, and is the state machine
choosing    adds a layer that picks the mode, where there are choices
ledger      the trials for which a result may still come
route       walks to a goal, and back from a breach
clock       turns the caller's times into intervals
handover    carries a run over to other settings
snapshot    stores a run
migration   opens the snapshots of earlier releases
"""
