"""A study's lists as a catalogue, in which the lists of one device make one slot."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ...search.catalogue import Catalogue, Pick
from .choices import kind_of
from .free import Among, Between, Free, Values, device_of

_MOST_OPTIONS = 1000  # of one device


class Offers:
    """The *amount* of some values is their price. Where nothing has one, it is the sum of their sizes, each
    over the largest of its kind."""

    def __init__(self, free: Free, ranges: Sequence[Between]) -> None:
        self.free, self.ranges = free, ranges
        self._sizes = [one for one in (*ranges, *free.lists) if one.is_size]
        self.has_amounts = free.is_priced or bool(self._sizes)
        slots: dict[str, list[Among]] = {}
        optional = {device_of(one.key) for one in free.lists if one.optional}
        for one in free.lists:
            slots.setdefault(device_of(one.key) if device_of(one.key) in optional else one.key, []).append(
                one
            )
        options = [self._options(name, lists) for name, lists in slots.items()]
        self.options = [[values for _, values in slot] for slot in options]
        self.catalogue = Catalogue([np.array([amount for amount, _ in slot]) for slot in options])

    def _options(self, name: str, lists: Sequence[Among]) -> list[tuple[float, Values]]:
        """Lists them from the cheapest. Each is counted with the least of its device's ranges."""
        fitted = [one.values[one.optional :] for one in lists]
        if (count := math.prod(map(len, fitted))) > _MOST_OPTIONS:
            raise ValueError(
                f"{name} has {count:,} combinations, and the limit is {_MOST_OPTIONS:,}. Shorten its lists."
            )
        own = [one for one in self.ranges if device_of(one.key) == name]
        least = sum(min(self.amount({one.key: end}) for end in one.ends) for one in own)
        options = [dict(zip((one.key for one in lists), x, strict=True)) for x in itertools.product(*fitted)]
        found: list[tuple[float, Values]] = [(self.amount(values) + least, values) for values in options]
        if absent := {one.key: 0.0 for one in lists if one.optional}:
            found.insert(0, (self.amount(absent), absent))
        return sorted(found, key=lambda one: one[0])

    def picked(self, pick: Pick) -> dict[str, float]:
        return {key: x for slot, at in zip(self.options, pick, strict=True) for key, x in slot[at].items()}

    def amount(self, values: Values) -> float:
        return self.bulk(values) if (price := self.free.price(values)) is None else price

    def bulk(self, values: Values) -> float:
        def largest(key: str) -> float:
            return max(one.ends[1] for one in self._sizes if kind_of(one.key) == kind_of(key))

        return sum(values[one.key] / largest(one.key) for one in self._sizes if one.key in values)
