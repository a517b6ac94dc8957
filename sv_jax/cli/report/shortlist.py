"""The tables of the other designs in a catalogue: those that come next, and the cheaper ones that fail."""

from collections.abc import Callable, Mapping

from ...design.study.design import Design
from ...design.study.shortlist import Offer, RuledOut
from ...files.results.display import Units
from .tables import Table

Shown = Callable[[Mapping[str, float]], dict[str, str]]  # the values of the devices that are fitted, in words


def price_text(price: float) -> str:
    return f"{price:,.0f}" if price >= 100 else f"{price:.3g}"


def shortlist_tables(design: Design, shown: Shown, units: Units) -> list[Table]:
    """Each design is told by how it differs from the chosen one."""
    found, ours = design.shortlist, shown(design.sizes)
    assert found is not None

    def row(offer: Offer, why: str) -> list[str]:
        own = shown(offer.sizes)
        changes = [f"{key} = {x}" for key, x in own.items() if ours.get(key) != x]
        changes += dict.fromkeys(f"no {key.rpartition('.')[0]}" for key in ours if key not in own)
        return [*([] if offer.price is None else [price_text(offer.price)]), ", ".join(changes), why]

    def why_not(one: RuledOut) -> str:
        if one.by is None:
            return units.restated(one.reason)
        scenario, margin = one.by
        unit, where = units.of(margin.measure), f', in "{scenario}"' * (len(design.verification.cases) > 1)
        amount = f"{unit(-margin.room):.3g} {unit.name}".rstrip()
        kept = margin.measure == "pressure" and design.verification.variant.limits.margin
        limit = margin.limit + ", with the margin," * bool(kept)
        return f"It misses {limit} by {amount} at {units.restated(margin.place)}{where}."

    header = [*([] if design.price is None else ["price"]), "how it differs", ""]
    less, least = ("smaller", "smallest") if design.price is None else ("cheaper", "cheapest")
    dearer = (
        f"The next {least} that hold" if found.is_exhaustive else f"The next {least} that were found to hold"
    )
    cheaper = (
        f"Not every {less} design was tried. Of the {found.cheaper_tried} that were judged and ruled out"
    )
    if found.is_exhaustive:
        cheaper = f"Every {less} design is ruled out"
    if found.cheaper_tried > len(found.ruled_out) or not found.is_exhaustive:
        cheaper += ", these come nearest to it"
    tables = [
        Table(dearer, header, [row(one, "") for one in found.next_cheapest]),
        Table(cheaper, header, [row(one.offer, why_not(one)) for one in found.ruled_out]),
    ]
    return [one for one in tables if one.rows]
