"""What is known of a plant. Nothing here decides anything.

readings    one reading as a record, and the history
screen      keeps a faulty sensor's values out
conditions  the context, less any value that follows the setpoint
coverage    how the conditions stand to those under which a mode was read
surface     a quantity that answers at once
monitor     tells a surface's wild readings, jumps and misfits apart
response    a quantity that answers over time
hindcast    either of the two, fitted to a whole log
"""
