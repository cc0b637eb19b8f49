"""How the measured quantities answer, over time, to setpoint and context.

    quantity(t) = Σ weight · lag(term(setpoint, context))(t − dead time) + daily(t) + disturbance(t)

This is a Hammerstein model that is linear in its weights. Their sum over the lags says where the
plant will settle.

    terms        the polynomial in setpoint and context
    lags         the bank of lags that each term passes through
    daily        what comes again each day, where there is a clock
    series       the latest readings, made ready for a fit
    disturbance  what else nobody measures, as a spectrum and as a filter
    evidence     the weights' posterior, and the variances that make the readings most likely
    response     one quantity: its fit, its update with each reading, and its forecasts
    dynamics     all quantities of a plant, kept in step with its history
    denoise      takes a sensor's noise out of a recorded series
    quickness    weighs a plant that answers at once against one that does not
"""
