"""Estimates one measured quantity from setpoint, context and time. It decides nothing.

The model:
    basis       the functions of setpoint and context whose weights are estimated
    drift       how those weights change with time
    frame       the scale on which setpoints, context and readings are modelled
    warp        the logarithmic scale for readings
    prior       the hyperparameters, and what is assumed of them

At each reading:
    kalman      the filter
    surface     the model in a filter
    expansion   its gradient and Hessian
    estimator   joins them, and is what the rest of `live` uses

Now and then:
    log         the readings that are kept
    evidence    the likelihood of the hyperparameters
    lag         the likelihood of a lag
    calibration maximises both, and rebuilds the surface
"""
