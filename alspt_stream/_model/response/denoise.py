"""Takes a sensor's noise out of a recorded series, without delaying it.

The series is white noise of variance σ² on a course whose first or second differences are white. In
the cosine transform, coefficient k then has the variance σ²·(1 + sₖ), and Wiener's filter keeps
sₖ/(1 + sₖ) of it. The likeliest s is used (Garcia, 2010, gives the smoother in this form).
"""

import numpy as np

from alspt_stream._storable import Array

# The variance of the course's differences over that of the noise. The last changes nothing.
RATIOS = 10.0 ** np.arange(-4.0, 4.5, 0.5)


def denoised(values: Array) -> Array:
    """Unknown values stay unknown."""
    rows, known = np.arange(len(values)), ~np.isnan(values)
    if not known.any() or np.ptp(values[known]) == 0:
        return values
    filled = np.interp(rows, rows[known], values[known])
    turns = np.pi / len(rows) * rows[1:]
    cosines = np.sqrt(2 / len(rows)) * np.cos(np.outer(turns, rows + 0.5))
    spectrum, differenced = cosines @ (filled - filled.mean()), 2 - 2 * np.cos(turns)
    signals = np.vstack([RATIOS[:, None] / differenced**order for order in (1, 2)])
    noises = (spectrum**2 / (1 + signals)).mean(axis=1)
    signal = signals[np.argmin(np.log(noises + 1e-300) + np.log1p(signals).mean(axis=1))]
    return np.where(known, filled - (spectrum / (1 + signal)) @ cosines, np.nan)
