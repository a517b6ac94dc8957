"""A valve's size, flow and opening, and a line as its datasheet gives it."""

import math

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from support import MAIN, approx, distance, paper_line, summary, table_1, write

import sv_jax as sv
from sv_jax.design.line.stroke import realise

AREA = math.pi * 0.15**2
CURVE = dict(zip(range(0, 101, 10), (0, 25, 110, 260, 480, 800, 1250, 1900, 2800, 3800, 4400), strict=True))
LINE = """
reservoir.pressure = "5 bar"
pipe = [{length = 3000, diameter = 0.3, wave_speed = 1100, friction = 0.02}]
"""

pytestmark = pytest.mark.usefixtures("here")


def case(closure, valve='characteristic = "butterfly.csv"', line=LINE, duration=40):
    write("opening (%),Kv\n" + "".join(f"{x},{kv}\n" for x, kv in CURVE.items()), "butterfly.csv")
    return write(f"{line}\n[valve]\n{valve}\n[closure]\nduration = {duration}\n{closure}\n")


def flow(loaded):
    return 1e3 * loaded.closure.initial_velocity * AREA


def test_a_listed_valve_keeps_its_size(command):
    name = case('initial_flow = "155 L/s"\ncontrol = "opening"\n[limits]\nmax_pressure = "12 bar"')
    status, found = summary(command, "simulate", name)
    assert status == 1 and found["max_pressure_pa"] == approx(1422e3, abs=3e3)
    assert "157.8 L/s" in found["warnings"][0] and "0.02073" in found["warnings"][0]


def test_a_flow_schedule_is_shown_beside_the_valve_at_constant_speed(command):
    found = summary(command, "simulate", case('initial_flow = "155 L/s"'))[1]
    assert found["max_pressure_pa"] == approx(701e3, abs=1e3)
    assert found["constant_speed"]["max_pressure_pa"] == approx(1422e3, abs=3e3)
    assert "1422." in command("simulate", "case.toml")[1]


def test_a_start_from_part_open(command):
    name = case('initial_flow = "90 L/s"\ncontrol = "opening"', duration=10)
    assert sv.load_case(name).linear_closure().openings[0] == approx(0.244, abs=5e-4)
    found = summary(
        command, "simulate", name, "--schedule", write("time (s),opening (%)\n0,24\n10,0", "s.csv")
    )[1]
    assert found["max_pressure_pa"] == approx(1328e3, abs=3e3) and "87.8 L/s" in found["warnings"][0]


@pytest.mark.parametrize(
    "size", ["kv = 600", f"cv = {600 / 0.865}", f"loss_coefficient = {200 * (3600 * AREA / 600) ** 2}"]
)
def test_any_two_of_size_flow_and_opening_fix_the_third(size):
    def passes(kv):  # by hand: the valve takes (Q/Kv)² bar, and the pipe the rest
        return 1e3 * brentq(lambda q: 1e5 * (3600 * q / kv) ** 2 + 1e5 * (q / AREA) ** 2 - 5e5, 0, 1)

    assert flow(sv.load_case(case('control = "opening"', size))) == approx(passes(600))
    assert flow(sv.load_case(case('initial_opening = "35 %"', size))) == approx(passes(210))
    given = f'initial_flow = "{passes(210)} L/s"'
    assert sv.load_case(case(given, size)).closure.initial_opening == approx(0.35)
    assert sv.load_case(case(f"{given}\ninitial_opening = 0.35", "")).line.valve.kv == approx(600)
    with pytest.raises(ValueError, match="leave one out"):
        sv.load_case(case(f"{given}\ninitial_opening = 0.8", size))


def test_open_flow_and_python_tables_stay_shapes():
    loaded = sv.load_case(
        case(
            'initial_flow = "90 L/s"\ncontrol = "opening"',
            'characteristic = "butterfly.csv"\nopen_flow = "90 L/s"',
        )
    )
    assert loaded.linear_closure().openings[0] == 1 and loaded.line.valve.kv is None
    line = sv.Pipeline(loaded.line.pipes, 5e5, valve=sv.Valve(([0, 1], [0, 4400])))
    assert sv.optimize(line, sv.Closure(1, 10, 1, control="opening")).schedule.openings[0] == 1


def test_a_solved_flow_has_its_own_friction():
    loaded = sv.load_case(
        case('control = "opening"', "kv = 300", LINE.replace("friction = 0.02", 'roughness = "0.1 mm"'))
    )
    root, velocity = loaded.line.pipes[0].friction ** -0.5, loaded.closure.initial_velocity
    assert root == approx(-2 * np.log10(1 / 3000 / 3.7 + 2.51 * root * 1.002e-6 / (0.3 * velocity)))
    assert loaded.simulate().valve_trace.velocity[0] == approx(velocity)


@pytest.mark.parametrize(
    ("name", "opening", "loss", "when_open"),
    [
        ("butterfly", 5 / 9, 10.8, 0.24),
        ("ball", 5 / 9, 17.3, 0.05),
        ("gate", 0.5, 4.5, 0.17),
        ("globe", 0.5, 36, 9),
    ],
)
def test_named_curves_have_the_handbooks_losses(name, opening, loss, when_open):
    valve = sv.Valve(name)
    assert when_open / valve.capacity(opening) ** 2 == approx(loss) and valve.capacity(0.0) == 0
    assert valve.opening(valve.capacity(opening)) == approx(opening)
    with pytest.warns(sv.ModelWarning, match="has no size"):
        sv.load_case(case('initial_flow = "90 L/s"', f'characteristic = "{name}"'))


def exact_laminar_peak():
    """The line below is linear, so its Laplace transform is known; a damped Fourier series inverts it."""
    span, count, drag = 800.0, 2**17, 32 * 0.5 / (920 * 0.09)
    s = 12 / span + 2j * np.pi * np.arange(count // 2 + 1) / span
    slowing, ramp = np.sqrt(1 + drag / s), 1.2 * (1 - np.exp(-20 * s)) / (20 * s**2)
    rise = np.fft.irfft(920 * 1050 * slowing * np.tanh(s * slowing * 12000 / 1050) * ramp) * count / span
    return 6e6 - 920 * drag * 12000 * 1.2 + (rise * np.exp(12 * np.arange(count) / count))[: count // 8].max()


@pytest.mark.slow
def test_laminar_drag_is_linear_in_every_solver():
    loaded = sv.load_case(
        write(
            'fluid = {specific_gravity = 0.92, viscosity = "543.478 cSt", vapour_pressure = "1 kPa"}\n'
            'reservoir.pressure = "60 bar"\nclosure = {initial_velocity = 1.2, duration = 20}\n'
            'pipe = [{length = 12000, diameter = 0.3, wave_speed = 1050, roughness = "0.05 mm"}]'
        )
    )
    line, schedule = loaded.line, loaded.linear_closure()
    assert exact_laminar_peak() == approx(6122e3, rel=1e-3)  # frozen at 64/Re, friction gives 6484 kPa
    for seen in (sv.simulate(line, schedule), sv.verify(line, schedule)):
        assert seen.max_pressure == approx(exact_laminar_peak(), abs=2e3)
        assert seen.min_pressure == approx(
            6e6 - 32 * 0.5 * 12000 * 1.2 / 0.09, rel=1e-6
        )  # Hagen and Poiseuille
    point, options = sv.TimeScaling([-0.08, -0.04], [1.2, 0.85], [9.0, 11.0]), {"cells": 12, "steps": 4096}
    by_hand = sv.solve_costate(line, point, **options).gradient
    found = jax.grad(lambda p: sv.time_scaled_cost(line, p, **options))(point)
    assert distance((found.sigma1, found.sigma2, found.theta), by_hand) < 1e-4


def test_hazen_williams_fittings_and_an_outlet_head():
    text = (
        MAIN.replace("friction = 0.02", "hazen_williams = 130\nminor_loss = 5")
        + '[valve]\noutlet_head = "20 m"\n'
    )
    loaded = sv.load_case(write(text))
    loss = 9806.65 * 10.67 * 1200 * (0.1 / 130) ** 1.852 / 0.3**4.871 + 5 * 500 * (0.1 / AREA) ** 2
    for seen in (loaded.simulate(), sv.verify(loaded.line, loaded.linear_closure())):
        assert 6e5 - seen.valve_pressure[0] == approx(loss, rel=1e-3)
    assert loaded.line.valve.outlet_pressure == approx(20 * 9806.65)


def test_pipes_on_both_sides_of_the_valve_are_noticed():
    pipe = MAIN[MAIN.index("[[pipe]]") : MAIN.index("[closure]")]
    with pytest.warns(sv.ModelWarning, match=r"taken to be at its end.*\[link\]"):
        assert len(sv.load_case(write(f"{MAIN}[valve]\n{pipe}")).line.pipes) == 2
    assert sv.load_case(write(f"{MAIN}{pipe}[valve]\n")).notes == ()


def test_the_water_main_keeps_its_results_with_a_sized_valve():
    loaded = sv.load_case("water-main")
    line = loaded.line
    shape = sv.Pipeline(
        line.pipes,
        line.reservoir_pressure,
        valve=sv.Valve("equal-percentage", 1.5e5, loaded.closure.initial_velocity),
    )
    assert line.valve.kv is not None and loaded.notes == ()
    assert sv.cost(line, loaded.linear_closure()) == approx(sv.cost(shape, sv.Stroke([0, 40], [1, 0])))


@pytest.mark.slow
@pytest.mark.long_runs
def test_the_exported_stroke_reproduces_the_valve_pressure():
    line = paper_line(sv.Valve(([0, 0.2, 0.6, 1], [0, 5, 40, 50]), open_velocity=2))
    stroke, notes = realise(line, table_1(), 0.5, 60)
    wanted, replayed = (sv.verify(line, x, settle_time=0.5, cells=960) for x in (table_1(), stroke))
    assert np.abs(replayed.valve_pressure - wanted.valve_pressure).max() < 0.01 * wanted.surge and notes == []
