"""Every line of `public.txt` is kept for good, and `released.txt` has the lines of every release.

Run this file to print today's lines.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import sv_jax as sv
from sv_jax.batch.sweep import Sweep
from sv_jax.cli.app import app
from sv_jax.design.outcome import Response
from sv_jax.dynamics.line.time_scaling import Residuals
from sv_jax.dynamics.line.transient import ValveTrace
from sv_jax.model.devices.interface import AbstractBuiltIn
from sv_jax.model.envelope import Envelope
from sv_jax.paper.data import Example
from sv_jax.paper.reproduction import Reproduction, Result
from sv_jax.verification.gradient_check import GradientCheck
from sv_jax.verification.line.costate import Costate
from sv_jax.verification.line.replay import Verification
from sv_jax.verification.verdict import Violation

# Users read these, and never construct them.
RESULTS = (
    sv.Case,
    sv.Design,
    sv.Transient,
    Costate,
    Envelope,
    Example,
    GradientCheck,
    Reproduction,
    Residuals,
    Response,
    Result,
    Sweep,
    ValveTrace,
    Verification,
    Violation,
)
# Users construct these, and only the solver calls their methods.
STRATEGIES = (sv.Deviation, sv.Leapfrog, sv.Objective, sv.Peak, sv.Trough, sv.ReversibleAdjoint)
# Shared between the package's modules, and no part of the promise.
INTERNAL = {
    "by_loss",
    "creeps",
    "elementwise",
    "follows_flow",
    "levels",
    "origin",
    "topology",
    "posed",
    "source",
    "drivers",
    "is_of_a_store",
    "stated",
}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = (
        {*dir(AbstractBuiltIn), *AbstractBuiltIn.__annotations__}
        if issubclass(kind, AbstractBuiltIn)
        else set()
    )
    for name in sorted({*dir(kind), *fields} - {*dir(tuple), *INTERNAL, *inherited}):
        member = getattr(kind, name, None)
        if not name.startswith("_"):
            yield f"{kind.__name__}.{name}" + (signature(member) if callable(member) else "")


def surface():
    for prefix, module in (("", sv), ("paper.", sv.paper), ("plot.", sv.plot)):
        for name in module.__all__:
            thing = getattr(module, name)
            bare = inspect.ismodule(thing) or thing is sv.ModelWarning or thing in RESULTS
            called = thing.__init__ if inspect.isclass(thing) else thing
            yield prefix + name + ("" if bare else signature(called))
            if inspect.isclass(thing) and not bare and thing not in STRATEGIES:
                yield from members(thing)
    for kind in RESULTS:
        yield from members(kind)
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield f"sv-jax {name} {parameter.opts[0]}"


def test_names_and_signatures_are_pinned():
    assert sorted(surface()) == Path(__file__).with_name("public.txt").read_text().splitlines()


def arguments(line):
    return [one for one in line.partition("(")[2][:-1].split(", ") if one]


def test_every_released_signature_still_takes_its_arguments():
    """An argument may gain a default, and a signature may grow at its end by optional arguments."""
    today = {line.partition("(")[0]: line for line in surface()}
    for line in Path(__file__).with_name("released.txt").read_text().splitlines():
        then, now = arguments(line), arguments(today[line.partition("(")[0]])
        assert len(now) >= len(then), line
        assert all(old in (new, new.partition("=")[0]) for old, new in zip(then, now, strict=False)), line
        assert all("=" in added or added == "*" for added in now[len(then) :]), line


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
