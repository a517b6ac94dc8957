"""The numbers that steer the search, each with its reason."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Tuning:
    # Work. Budgets count gradients and nominal seconds, never the clock, so that a search is repeatable.
    round: int = 8  # local runs at a time; fixed, so that results do not depend on the machine
    lanes: int = 4  # of those, side by side on a small grid; more gain little, and would leave a core idle
    runs: int = 384  # local runs at effort 1, if they are cheap
    runs_from: int = 6  # segments; fewer have fewer minima, and get fewer runs
    least_rounds: int = 6  # at effort 1, however dear they are
    work: float = 13.0  # the most that exploring may take at effort 1, in seconds on a nominal core
    short_run: int = 70  # gradients, which show whether a start is promising
    short_run_segments: int = 10  # each further one adds two gradients
    polish_share: float = 0.25  # of `work`, for one run on the fine level
    polish_length: tuple[int, int] = (150, 1000)  # gradients
    lone_length: tuple[int, int] = (500, 5000)  # of a smooth problem's only run
    exact_length: int = 120  # gradients on the exact level, which is dear and only trims
    # Exploring.
    elite: int = 6  # candidates kept as parents
    finalists: int = 4  # of those, polished
    seeding: float = 0.15  # the share of rounds that start afresh instead of from the elite
    recalibrations: tuple[float, ...] = (0, 1 / 6, 1 / 2)  # shares of the rounds at which the judge is asked
    alike: float = 0.25  # of a round trip, within which two sets of knots count as one
    # A largest value is softened to the mean of the power 2^squarings. Blunt ones have a smoother landscape.
    squarings_first: int = 4
    squarings_exploring: int = 6
    squarings_sharp: int = 8  # an extent gains little from any knot, so a blunt maximum would hide spikes
    squarings_float32: int = 5  # any more overflow
    # Tolerances on the merit, which is a logarithm.
    tolerance_exploring: float = 1e-4
    tolerance_softened: float = 1e-6
    tolerance_smooth: float = 1e-8
    same: float = 3e-3  # below this the exact level has nothing to add
    secant: float = 0.05  # of a size or a stroke, each way, where a slam makes the gradient meaningless
    # The augmented Lagrangian.
    margin: float = 1e-3  # of the room, kept clear so that a limit holds on any finer grid too
    near: float = 0.9  # a baseline that uses more of its room than this brings the penalty in at once
    weight: float = 30.0  # a breach of 10% then costs as much as a third more cost
    stiffening: float = 3.0  # of the weight, at each attempt
    stiffest: float = 3e4  # beyond this L-BFGS stalls
    largest_shift: float = 0.1  # or one bad attempt would aim far inside the limit
    largest_gap: float = 0.2  # between the judge and a level, beyond which the level missed a wave outright
    attempts: int = 8  # at meeting the limits
    breach: float = 20.0  # added to the rank for each unit of log(breach), so that a slam cannot lead
    # The search by values, in logarithms of costs, uses and sizes.
    value_steps: int = 30  # at effort 1
    value_weight: float = 20.0  # on a breach; a size seldom falls by more than 10% for each 1% of room
    value_margin: float = 2e-3
    value_tolerance: float = 1e-3  # a gain below this is not worth a step
    first_radius: float = 0.7  # a halving
    widest_radius: float = 1.4
    least_radius: float = 5e-3
    differences: tuple[float, float] = (0.03, 0.1)  # wide enough to span a grid's roughness
    hops: int = 3  # out of a local optimum
    hop_shares: tuple[float, ...] = (0.15, 0.5, 0.85)  # of a value's range, at which it is tried
    hop_cut: float = 0.05  # of the sizes, that a hop must allow
    binding: float = 0.12  # within which a case's use or cost counts as near the worst
    far_inside: float = 1.5  # below which no step can bring a limit into play


TUNING = Tuning()
