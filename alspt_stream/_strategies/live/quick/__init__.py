"""The routine for a plant that answers at once: Newton steps, mirrored probes, and other peaks.

routine   hands each reading to the parts that it concerns
knowledge the surfaces of the objective and the limits together
stall     notices when readings say nothing
sounding  notices when a jump has left the centre on a plateau
outlook   the best setpoint under given conditions
tracker   follows it, with the probes of `dither`, as fast as its `motion` demands
explorer  reads elsewhere, within a `budget`, and keeps the archive of `peaks`
errands   says which of them has the next trial
advice    what the caller is told is best
reporter  when that, or a limit out of reach, is worth an event
"""
