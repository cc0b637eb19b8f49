"""Keeps the plant inside its limits.

margin      how far inside a limit a forecast must stay
leash       the fallback that needs no model
hazards     the regions that unsafe readings have closed, each behind a `boundary`
corners     tells two such boundaries from one that moves
"""
