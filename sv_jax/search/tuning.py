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
    # A study's search, in logarithms of costs, uses and sizes.
    study_steps: int = 30  # at effort 1
    breach_weight: float = 20.0  # a size seldom falls by more than 10% for each 1% of room
    rough_weight: float = 200.0  # among slams, from whose breach there may be no way back
    use_margin: float = 2e-3
    least_gain: float = 1e-3  # in the merit, that is worth a step
    first_radius: float = 0.7  # a halving
    widest_radius: float = 1.4
    least_radius: float = 5e-3
    binding: float = 0.07  # within which a case's use or cost counts as near the worst
    steepest: float = 1.0  # slope of a use, by which a case is known to be still far from its limits
    hops: int = 3  # out of a local optimum
    hop_shares: tuple[float, ...] = (0.15, 0.5, 0.85)  # of a value's range, at which it is tried
    hop_cut: float = 0.05  # of the sizes, that a hop must allow
    hop_points: int = 12  # at most, so that hops cost no more where many values are free
    scan_points: int = 32  # along all ranges together, where nothing holds; and as many again across them
    scan_each: tuple[int, int] = (3, 17)  # along each range
    # Its steps by gradients.
    least_saving: float = 1.5e-3  # once the limits are kept
    slight: float = 0.01  # a breach that the next step is sure to mend
    enlisted: float = 0.35  # within which a limit is near enough for its run to be modelled
    wanted_room: float = 2.0  # within which values that cost nothing are moved to gain room
    room_worth: float = 0.03  # so that no more than about 1% of a size is ever given for that
    surprise: float = 0.03  # in a use, from which a run that slammed is taken to be governed by its slam
    retreat: float = 0.05  # the first step back from there
    widest_gap: float = 0.2  # from the judge, past which a level has missed a wave
    stationary: float = 0.5  # a slope left at the end of a descent, past which the surrogate is too rough
    misses: int = 3  # steps in a row that gain nothing, after which the slopes are not trusted
    stiffness: float = 100.0  # of the penalty, so that a typical multiplier is found within 5% of the limit
    multiplier_updates: int = 3  # for each step
    inner_gradients: int = 40  # between those
    own_updates: int = 200  # or as many of a user's optimiser
    worst_sharpness: float = 200.0  # so that the worst of several costs is softened by under 1%
    # Its steps by values.
    differences: tuple[float, float] = (0.03, 0.1)  # wide enough to span a grid's roughness
    far_inside: float = 1.5  # below which no step can bring a limit into play
    # A catalogue.
    enumerated: int = 256  # picks, up to which all that are cheaper are tried
    walked: int = 250  # picks at effort 1, after which a larger catalogue's first answer is improved no more
    overshoot: float = 1.3  # of the best price, that a mended pick may cost before it is pruned
    picks_at_once: int = 4  # fixed, so that results do not depend on the machine
    verdicts: int = 8  # that may overturn the quick looks, before a walk is given up


TUNING = Tuning()
