"""How well a run did, in the measures of the dynamic-optimization literature."""

from dataclasses import dataclass

# The paper counts a peak as tracked once a reading is taken this near to its centre.
TRACKED_WITHIN = 0.1


@dataclass(frozen=True, slots=True)
class Measures:
    """Means over a run so far, all from noise-free values. None where nothing is there to average.

    `best_error_before_change` and the two ratios count completed environments only. From
    `possible_saving` on they are None except on a site, which is a plant with context, and the
    last three need a slow one. There the own controller stands in for the start, the reference
    for the optimum, and a breach keeps what it saves.

    On a plant or a site the environment changes at every reading, so the first three means are
    equal. Unless it is slow, they count each setpoint's settled value, whatever a lagging sensor
    shows.

    Attributes:
        steps: The readings so far.
        loss: How far the points applied fell short of the optimum: what a running plant pays.
        offline_error: How far the best point since the last change fell short, at every reading
            (equation 8 of the ALSPT paper).
        best_error_before_change: The same at the last reading of each environment (equation 9).
        tracked_ratio: The share of peaks with a reading within 0.1 of their centre (tRatio,
            equation 10).
        global_ratio: The share of environments whose highest peak was one of those (gRatio,
            equation 11).
        possible_saving: The loss of holding the start, which is the most that any method could
            save.
        saving_share: The share of that saving which the points applied took. A point that breaches
            a limit counts as no better than the start or the optimum.
        breach_rate: The share of the points applied that put an output past its limit.
        gain: How much better the value was than on a twin under the site's own controller.
        gain_share: That gain as a share of the twin's value.
        travel: The move from one setpoint to the next, as a share of the range, over all
            parameters.
    """

    steps: int
    loss: float | None
    offline_error: float | None
    best_error_before_change: float | None
    tracked_ratio: float | None
    global_ratio: float | None
    possible_saving: float | None = None
    saving_share: float | None = None
    breach_rate: float | None = None
    gain: float | None = None
    gain_share: float | None = None
    travel: float | None = None
