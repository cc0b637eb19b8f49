"""A quantity fitted to a whole log, which says what other setpoints would have made of it.

    rows      the rows of the log, and what every hindcast answers
    lagged    its terms through the lags
    slow      a quantity that answers over time, on the model in `response`
    quick     a quantity that answers at once, on the model in `surface`
    smoother  the surface's weights at every row, given all rows
    choice    which of the two suits a plant

A replay imports the core's model from here alone.
"""

from alspt_stream._model.hindcast.choice import fit_hindcasts
from alspt_stream._model.hindcast.rows import Difference, Hindcast, LoggedRows

__all__ = ["Difference", "Hindcast", "LoggedRows", "fit_hindcasts"]
