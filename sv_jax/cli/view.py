"""What the commands show of a run that depends on its kind of system."""

import abc
from collections.abc import Mapping, Sequence
from typing import ClassVar

from ..design.choosing.free import device_of
from ..design.section.heads import Section
from ..design.section.runs import Frames
from ..design.study.verification import Verification
from ..files.cases.case import Case
from ..files.reading.text import Content
from ..files.results.display import Units
from ..files.runs.tasks import Run
from .report.charts import Chart
from .report.shortlist import shortlist_tables
from .report.tables import Table

Files = dict[str, Content]


class View(abc.ABC):
    """`label` names the run, and `others` the runs that it is compared with."""

    tables_written: ClassVar[tuple[str, ...]]
    linear: ClassVar[str]  # what its constant rates are called

    def __init__(self, case: Case, run: Run, label: str | None) -> None:
        """`label` is None for the constant rates."""
        self.case, self.run, self.seen = case, run, run.seen
        self.label, self.others = label or self.linear, dict[str, Verification]()
        if run.design is not None and run.design.durations:
            self.others[self.linear] = run.design.linear_verification

    @abc.abstractmethod
    def tables(self, seen: Verification) -> Files:
        """Writes the CSV files of one load case."""

    @abc.abstractmethod
    def section(self) -> tuple[Section, Frames]: ...

    @abc.abstractmethod
    def figure(self, title: str, units: str) -> bytes: ...

    @abc.abstractmethod
    def charts(self, units: Units) -> Sequence[Chart]: ...

    @abc.abstractmethod
    def report_tables(self, units: Units) -> list[Table]: ...

    @abc.abstractmethod
    def grids(self) -> str:
        """Says on which grids the characteristics solver ran."""

    def value_text(self, key: str, value: float, units: Units) -> str:
        return f"{value:.4g}"

    def chosen(self, values: Mapping[str, float], units: Units) -> dict[str, str]:
        """Gives each with its unit, but for those of devices that are left out."""
        absent = self.case.free.left_out(values) if self.case.free else ()
        return {
            key: self.value_text(key, x, units) for key, x in values.items() if device_of(key) not in absent
        }

    def sizes(self, units: Units) -> dict[str, str]:
        """Gives each chosen value, and then what its device needs besides."""
        return self.chosen(self.run.design.sizes if self.run.design else {}, units)

    def shortlist_tables(self, units: Units) -> list[Table]:
        if self.run.design is None or self.run.design.shortlist is None:
            return []
        return shortlist_tables(self.run.design, lambda values: self.chosen(values, units), units)

    @abc.abstractmethod
    def print_details(self, units: Units) -> None: ...
