"""An EPANET file's controls and rules, as tests on a run and the actions that they lead to."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ....model.network.origin import Action, Test, Trigger

_DAY = 86400
_OR = 3  # the library's code for a premise that joins the one before
_SET = 1e9  # beyond which the library's setting of a control means open, or below its negative shut
_SAME = 1e-3  # within which EPANET's rules take two values as equal


class Reader(NamedTuple):
    """Of the library's open project, with what its numbers stand for."""

    api: Any
    codes: Any
    nodes: Mapping[int, str]
    links: Mapping[int, str]
    length: float  # m for each of the file's units, and so on
    flow: float
    pressure: float  # as a head
    start: float  # s into the file's run

    def triggers(self, file: str) -> tuple[Trigger, ...]:
        controls, rules = (
            range(1, self.api.getcount(x) + 1) for x in (self.codes.EN_CONTROLCOUNT, self.codes.EN_RULECOUNT)
        )
        return (
            *(self._control(i, file) for i in controls if self.api.getcontrolenabled(i)),
            *(self._rule(i, file) for i in rules if self.api.getruleenabled(i)),
        )

    def _control(self, index: int, file: str) -> Trigger:
        kind, link, setting, node, level = self.api.getcontrol(index)
        if kind in (self.codes.EN_TIMER, self.codes.EN_TIMEOFDAY):
            test, when = self._at(self._until(level, kind == self.codes.EN_TIMEOFDAY)), "the time"
        else:
            is_junction = self.api.getnodetype(node) == self.codes.EN_JUNCTION
            head = self._elevation(node) + level * (self.pressure if is_junction else self.length)
            ends = (head, math.inf) if kind == self.codes.EN_HILEVEL else (-math.inf, head)
            test, when = Test("head", self.nodes[node], *ends), f"node {self.nodes[node]}"
        is_pipe_or_pump = self.api.getlinktype(link) <= self.codes.EN_PUMP
        shuts = setting <= (0 if is_pipe_or_pump else -_SET)
        is_pipe = self.api.getlinktype(link) < self.codes.EN_PUMP
        action = self._action(link, shuts, None if is_pipe or abs(setting) > _SET else setting)
        return Trigger(f"Control {index} of {file}, on {when},", ((test,),), (action,))

    def _rule(self, index: int, file: str) -> Trigger:
        premises, thens, elses, _ = self.api.getrule(index)
        clauses: list[tuple[Test, ...]] = []
        for k in range(premises):
            joint, *premise = self.api.getpremise(index, k + 1)
            clauses.append((*(clauses.pop() if joint == _OR and clauses else ()), self._test(*premise)))

        def actions(read: Any, count: int) -> tuple[Action, ...]:
            return tuple(
                self._action(link, status == self.codes.EN_R_IS_CLOSED, setting if setting > -_SET else None)
                for link, status, setting in (read(index, k + 1) for k in range(count))
            )

        return Trigger(
            f"Rule {self.api.getruleid(index)} of {file}",
            tuple(clauses),
            actions(self.api.getthenaction, thens),
            actions(self.api.getelseaction, elses),
        )

    def _action(self, link: int, shuts: bool, setting: float | None) -> Action:
        shuts = shuts or (setting == 0 and self.api.getlinktype(link) == self.codes.EN_PUMP)
        changes = shuts != self._is_shut(link)
        if not (shuts or setting is None):
            changes |= not math.isclose(setting, self._setting(link), abs_tol=_SAME)
        return Action(self.links[link], shuts, changes)

    def _is_shut(self, link: int) -> bool:
        return self.api.getlinkvalue(link, self.codes.EN_PUMP_STATE) == self.codes.EN_PUMP_CLOSED

    def _setting(self, link: int) -> float:
        return self.api.getlinkvalue(link, self.codes.EN_SETTING)

    def _elevation(self, node: int) -> float:
        return self.api.getnodevalue(node, self.codes.EN_ELEVATION) * self.length

    def _until(self, time: float, of_day: bool) -> float:
        if not of_day:
            return time - self.start
        return (time - self.start - self.api.gettimeparam(self.codes.EN_STARTTIME)) % _DAY

    @staticmethod
    def _at(time: float) -> Test:
        return Test("time", "", time, time)

    def _test(self, _: int, index: int, variable: int, relation: int, status: int, value: float) -> Test:
        codes = self.codes
        if variable == codes.EN_R_STATUS:
            state = self.api.getlinkvalue(index, codes.EN_PUMP_STATE)
            now = codes.EN_R_IS_CLOSED if state <= codes.EN_PUMP_CLOSED else codes.EN_R_IS_OPEN
            now = codes.EN_R_IS_ACTIVE if state == codes.EN_PUMP_OPEN + 1 else now
            return Test(
                "setting",
                self.links[index],
                0,
                0,
                (now == status) == (relation in (codes.EN_R_EQ, codes.EN_R_IS)),
            )
        if variable in (codes.EN_R_HEAD, codes.EN_R_GRADE, codes.EN_R_LEVEL, codes.EN_R_PRESSURE):
            unit = self.pressure if variable == codes.EN_R_PRESSURE else self.length
            datum = self._elevation(index) * (variable in (codes.EN_R_LEVEL, codes.EN_R_PRESSURE))
            return self._compared(
                Test("head", self.nodes[index]), relation, datum + unit * value, _SAME * unit
            )
        if variable == codes.EN_R_FLOW:
            return self._compared(
                Test("flow", self.links[index]), relation, value * self.flow, _SAME * self.flow
            )
        if variable == codes.EN_R_SETTING:
            return self._compared(
                Test("setting", self.links[index]), relation, value - self._setting(index), _SAME
            )
        if variable in (codes.EN_R_TIME, codes.EN_R_CLOCKTIME):
            clock = self.api.gettimeparam(codes.EN_STARTTIME)
            now = self.start if variable == codes.EN_R_TIME else (self.start + clock) % _DAY
            return self._compared(Test("time"), relation, value - now, 0.0)
        return Test("unknown", "", 0, 0)  # a demand, a power, or the time to fill or drain

    def _compared(self, test: Test, relation: int, value: float, slack: float) -> Test:
        codes = self.codes
        if relation in (codes.EN_R_LE, codes.EN_R_LT, codes.EN_R_BELOW):
            return test._replace(high=value)
        if relation in (codes.EN_R_GE, codes.EN_R_GT, codes.EN_R_ABOVE):
            return test._replace(low=value)
        return test._replace(
            low=value - slack, high=value + slack, within=relation in (codes.EN_R_EQ, codes.EN_R_IS)
        )
