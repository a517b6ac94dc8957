"""What a design is free to choose: values within a range, and values from a list, with their prices."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...model import checks
from ..kernel import AbstractKernel
from ..study.study import Stated, as_scenarios, kernel_of

_LINEAR_SPAN = 3.0  # the range of a value that is searched evenly counts as a factor of e³ in a size
_LOGARITHMIC = 4.0  # the ratio of its ends, from which a range is searched in its logarithm

Values = Mapping[str, float]
Choice = Sequence[float] | Mapping[str, Sequence[float]]  # two ends, or a table as a case file has it


class Between(NamedTuple):
    """A value to choose from a range. A size is made least. `prices` are those at its two ends."""

    key: str
    low: float
    high: float
    start: float | None = None
    is_size: bool = False
    prices: Sequence[float] | None = None

    @property
    def ends(self) -> tuple[float, float]:
        return self.low, self.high

    @property
    def _is_logarithmic(self) -> bool:
        return self.low > 0 and (self.is_size or self.high > _LOGARITHMIC * self.low)

    def encode(self, value: float) -> float:
        if self._is_logarithmic:
            return math.log(value)
        return _LINEAR_SPAN * (value - self.low) / (self.high - self.low)

    def decode(self, variable: float) -> float:
        value = math.exp(variable) if self._is_logarithmic else self.low + variable * self.slope(variable)
        return min(max(value, self.low), self.high)

    def slope(self, variable: float) -> float:
        """Of `decode`."""
        return math.exp(variable) if self._is_logarithmic else (self.high - self.low) / _LINEAR_SPAN

    def first(self) -> float:
        middle = (self.encode(self.low) + self.encode(self.high)) / 2
        return self.decode(middle) if self.start is None else self.start

    def price(self, value: float) -> float:
        return 0.0 if self.prices is None else float(np.interp(value, self.ends, self.prices))


class Among(NamedTuple):
    """A value to choose from a list, which rises. If it is `optional`, its 0 leaves its device out."""

    key: str
    values: Sequence[float]
    start: float | None = None
    is_size: bool = False
    prices: Sequence[float] | None = None
    optional: bool = False

    @property
    def ends(self) -> tuple[float, float]:
        """Of the values with which its device is fitted."""
        return self.values[self.optional], self.values[-1]

    def first(self) -> float:
        """A value with which its device is fitted."""
        return self.values[-1]

    def price(self, value: float) -> float:
        return 0.0 if self.prices is None else self.prices[list(self.values).index(value)]


def device_of(key: str) -> str:
    """Gives the part that a key is a field of, such as "node.J1.air_vessel"."""
    return key.rpartition(".")[0]


@dataclasses.dataclass(frozen=True)
class Free:
    """`build` states the study with those values, and without the devices that they leave out.

    Given a load case's name, it need state no other.
    """

    ranges: tuple[Between, ...]
    build: Callable[[Values, str | None], Stated]
    lists: tuple[Among, ...] = ()

    @property
    def all(self) -> tuple[Between | Among, ...]:
        return (*self.ranges, *self.lists)

    @property
    def is_priced(self) -> bool:
        return any(one.prices is not None for one in self.all)

    def left_out(self, values: Values) -> set[str]:
        return left_out(self.lists, values)

    def fitted(self, values: Values) -> dict[str, float]:
        """Gives a value for every key, such that no device is left out."""
        absent = self.left_out(values)
        first = {one.key: one.first() for one in self.all}
        return first | {key: x for key, x in values.items() if device_of(key) not in absent}

    def price(self, values: Values) -> float | None:
        if not self.is_priced:
            return None
        return sum(one.price(values[one.key]) for one in self.all if one.key in values)


def left_out(lists: Sequence[Among], values: Values) -> set[str]:
    return {device_of(one.key) for one in lists if one.optional and values.get(one.key) == 0}


def checked_prices(name: str, given: object, count: int) -> tuple[float, ...] | None:
    if given is None:
        return None
    prices = given.tolist() if isinstance(given, np.ndarray) else given
    are_numbers = isinstance(prices, list | tuple) and all(
        isinstance(x, int | float) and not isinstance(x, bool) and 0 <= x < math.inf for x in prices
    )
    if not (are_numbers and isinstance(prices, list | tuple) and len(prices) == count):
        raise ValueError(
            f"{name} has prices = {prices}. Give {count} plain numbers of 0 or more, one for each value, "
            "all in one currency."
        )
    return tuple(map(float, prices))


def among(name: str, one: Among) -> Among:
    """Puts its values in order, once it is checked that none stands twice."""
    if len(set(one.values)) < len(one.values):
        raise ValueError(f"{name} lists a value twice. Give each once, at its lowest price.")
    if one.optional and len(one.values) == 1:
        raise ValueError(
            f"{name} lists only 0, which leaves its device out. Add a size, or remove the device."
        )
    order = np.argsort(one.values).tolist()
    prices = one.prices and tuple(one.prices[i] for i in order)
    return one._replace(values=tuple(one.values[i] for i in order), prices=prices)


def as_free(stated: Stated, given: Free | Mapping[str, Choice] | None) -> Free:
    """Takes keys as `replace` does, each with its range's two ends, or with a table as a case file has."""
    if isinstance(given, Free):
        return given
    if not isinstance(given, Mapping | None):
        raise ValueError('free must be a dict of ranges, as in {"node.J1.air_vessel.kv_in": (20, 500)}.')
    kernel = kernel_of(stated.system)
    choices = [_choice(kernel, key, choice) for key, choice in (given or {}).items()]
    lists = tuple(one for one in choices if isinstance(one, Among))

    def build(values: Values, only: str | None) -> Stated:
        absent = left_out(lists, values)
        values = {key: x for key, x in values.items() if device_of(key) not in absent}
        scenarios = []
        for scenario in as_scenarios(stated.scenarios):
            own = {key: x for key, x in (scenario.set or {}).items() if device_of(key) not in absent}
            if scenario.network is not None or scenario.line is not None:  # it does not follow the base
                own = {**values, **own}
            if scenario.network is not None:
                scenario = dataclasses.replace(
                    scenario, network=kernel_of(scenario.network).without(absent).system
                )
            scenarios.append(dataclasses.replace(scenario, set=own or None))
        replaced = kernel.replaced(values).without(absent)
        return stated._replace(system=getattr(replaced, "others", ()) or replaced.system, scenarios=scenarios)

    return Free(tuple(one for one in choices if isinstance(one, Between)), build, lists)


def _choice(kernel: AbstractKernel, key: str, given: Choice) -> Between | Among:
    name, table = f'free["{key}"]', given if isinstance(given, Mapping) else {"between": given}
    if set(table) - {"prices"} not in ({"between"}, {"among"}):
        raise ValueError(f'{name} has {", ".join(table)}. Give "between" or "among", and perhaps "prices".')
    with checks.hosted():
        values = checks.array(name, table.get("among", table.get("between"))).tolist()
    if "between" in table and (len(values) != 2 or values[0] >= values[1]):
        raise ValueError(f"{name} is {values}. Give the least value and then the most.")
    if not values:
        raise ValueError(f"{name} lists nothing. Give the values to choose among.")
    optional = "among" in table and 0 in values and kernel.is_left_out_by_zero(key)
    for value in values:
        if value or not optional:
            kernel.replaced({key: value})  # which checks it
    prices = checked_prices(name, table.get("prices"), len(values))
    if "among" in table:
        return among(name, Among(key, values, None, kernel.is_size(key), prices, optional))
    start = None
    with contextlib.suppress(ValueError):  # some keys can be set but not read
        now = float(np.mean(kernel.system[key]))
        start = now if values[0] <= now <= values[1] and key not in kernel.unsized else None
    return Between(key, values[0], values[1], start, kernel.is_size(key), prices)
