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
    """

    steps: int
    #: How far the points applied fell short of the optimum: what a running plant pays.
    loss: float | None
    #: How far the best point since the last change fell short, at every reading (equation 8).
    offline_error: float | None
    #: The same at the last reading of each environment (equation 9).
    best_error_before_change: float | None
    #: The share of peaks tracked (tRatio, equation 10).
    tracked_ratio: float | None
    #: The share of environments whose highest peak was tracked (gRatio, equation 11).
    global_ratio: float | None
    #: The loss of holding the start, which is the most that any method could save.
    possible_saving: float | None = None
    #: The share of that saving which the points applied took. A breach of a limit saves nothing.
    saving_share: float | None = None
    #: The share of the points applied that put an output past its limit.
    breach_rate: float | None = None
    #: How much better the value was than on a twin under the site's own controller.
    gain: float | None = None
    #: That gain as a share of the twin's value.
    gain_share: float | None = None
    #: The move from one setpoint to the next, as a share of the range, over all parameters.
    travel: float | None = None
