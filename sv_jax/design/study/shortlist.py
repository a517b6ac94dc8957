"""What a search through a catalogue found besides its answer."""

from typing import NamedTuple

from ..margins import Governing


class Offer(NamedTuple):
    """A design's values by key, and their `price` if any has one. A size of 0 leaves a device out."""

    price: float | None
    sizes: dict[str, float]


class RuledOut(NamedTuple):
    """A design with the limit that it breaks, or else with the `reason` why it is not shown to hold."""

    offer: Offer
    by: Governing | None
    reason: str


class Shortlist(NamedTuple):
    """- `next_cheapest`: other designs that hold.
    - `ruled_out`: the dearest of the `cheaper_tried` that cost less than the answer, and do not hold.
    - `is_exhaustive`: whether those are all that cost less.
    """

    next_cheapest: tuple[Offer, ...]
    ruled_out: tuple[RuledOut, ...]
    cheaper_tried: int
    is_exhaustive: bool
