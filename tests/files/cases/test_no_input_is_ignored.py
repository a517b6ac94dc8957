"""Every key changes the system or is refused, and so does every load case."""

import copy
import re
import tomllib
from pathlib import Path

import equinox as eqx
import pytest
import tomlkit
from networks import everything, riser
from support import approx, write

import sv_jax as sv
from sv_jax.files.cases import sections
from sv_jax.files.cases.keys import keys_of
from sv_jax.files.cases.line import schema as line_schema
from sv_jax.files.cases.network import schema
from sv_jax.model import checks
from sv_jax.model.network.columns import SOLVED

pytestmark = pytest.mark.usefixtures("here")

EQUIPPED = Path(__file__).with_name("equipped.toml").read_text("utf-8")
NETWORK = """
network = { wave_speed = 1000, horizon = 9, step = 0.05, watch = "end", demand_model = "orifice" }
fluid = { density = 990, viscosity = 1e-3, vapour_pressure = 3000, bulk_modulus = 2e9, altitude = 900 }
model = { friction = "steady" }
objective = { kind = "deviation", gamma = 2, scale = 1e5 }
limits = { max_pressure = 2e6, min_pressure = 1e4, max_rate = 0.5, margin = 1e3 }
uncertainty = { wave_speed = 0.1, friction = 0.1, members = 3, aggregate = "mean" }
event = [
    { link = "P", times = [1, 2, 3], speed = [1, 0.8, 0.5], time = 3, size = 0.4 },
    { link = "W", times = [1, 2], opening = [1, 0.5] },
    { node = "a", times = [1, 2], burst = [0.001, 0.002] },
    { node = "b", times = [1, 2], demand = [0.001, 0.002] },
]
[[control]]
link = "V"
initial = 0.9
final = 0.1
duration = 5
segments = 3
min_segment = 0.2
knots = "free"
monotone = true
[node]
R = { head = 50 }
a = { elevation = 1, leak = 1e-4, position = [1, 2], surge_tank = { area = 2, kv = 90, height = 200 } }
b = { elevation = 2, max_pressure = 3e6, min_pressure = 2e4, air_vessel = { gas_volume = 1, exponent = 1.3, area = 1, water_level = 1, volume = 4, reserve = 0.1, kv_in = 50, kv_out = 90 } }
c = { elevation = 3, relief_valve = { set_pressure = 3e6, cv = 50, overpressure = 0.2 }, feed_tank = { level = 3, kv = 90, area = 1, depth = 2 } }
d = { elevation = 3, air_valve = { inflow_diameter = 0.05, outflow_diameter = 0.01, discharge_coefficient = 0.7 }, air_vessel = { gas_volume = 1, cv_out = 70 } }
e = { elevation = 3, demand_model = "orifice" }
f = { on = "3", chainage = 120 }
out = { head = 5 }
[link]
P = { kind = "pump", from = "R", to = "a", curve = [[0.01, 40], [0.05, 30], [0.08, 10]], gd2 = 4, rated_speed = 150 }
Q = { kind = "pump", from = "R", to = "a", flow = 0.01, head = 35, speed = 0.9 }
1 = { kind = "pipe", from = "a", to = "b", length = 300, diameter = 0.2, roughness = 1e-4, minor_loss = 2, laminar = 9 }
2 = { kind = "pipe", from = "b", to = "c", length = 300, diameter = 0.2, hazen_williams = 120, wall_thickness = 0.01, youngs_modulus = 2e11 }
3 = { kind = "pipe", from = "c", to = "d", diameter = 0.2, friction = 0.02, profile = [[10, 3], [200, 9], [400, 3]] }
V = { kind = "valve", from = "d", to = "out", kv = 30, characteristic = "gate" }
W = { kind = "valve", from = "d", to = "out", loss_coefficient = 90, diameter = 0.05, recovered = 0.1 }
X = { kind = "valve", from = "d", to = "e", cv = 20, opening = 0.5, check_valve = true }
Y = { kind = "valve", from = "e", to = "out", kv = 20, regulator = { upstream_pressure = 1e5, rate = 0.01 } }
"""  # noqa: E501
LINE = """
fluid = { specific_gravity = 0.9, kinematic_viscosity = 1e-5, atmosphere = 9e4 }
reservoir = { head = 90 }
pipe = [{ length = 500, diameter = 0.2, wave_speed = 900, roughness = 1e-4, rise = 4 }]
valve = { kv = 60, outlet_head = 5 }
closure = { initial_opening = 0.8, final_flow = 0.001, duration = 9, control = "opening" }
objective = { settle_time = 2 }
"""
BY_VELOCITY = """
reservoir = { pressure = 9e5 }
pipe = [{ length = 500, diameter = 0.2, wave_speed = 900, friction = 0.02 }]
valve = { open_flow = 0.05, outlet_pressure = 1e5 }
closure = { initial_velocity = 1.0, final_velocity = 0.1, duration = 9 }
"""
CASES = {
    "equipped": EQUIPPED,
    "network": NETWORK,
    "line": LINE,
    "by velocity": BY_VELOCITY,
    "by flow": BY_VELOCITY.replace("initial_velocity = 1.0", "initial_flow = 0.03"),
}
OTHER_WORDS = {
    **{"end": "horizon", "horizon": "end", "steady": "unsteady", "deviation": "peak", "mean": "worst"},
    **{"free": "uniform", "gate": "ball", "opening": "velocity", "orifice": "fixed"},
}


def leaves(given, path=()):
    if not isinstance(given, dict | list):
        return [(path, given)]
    entries = given.items() if isinstance(given, dict) else enumerate(given)
    return [leaf for key, entry in entries for leaf in leaves(entry, (*path, key))]


def another(key, value):
    if isinstance(value, bool):
        return not value
    if key in ("segments", "members"):
        return value + 1
    if not isinstance(value, str):
        return 0.97 * value or 0.01
    number = re.match(r"[\d.]+", value)
    return (
        f"{another(key, float(number[0]))}{value[number.end() :]}" if number else OTHER_WORDS.get(value, "x")
    )


def meaning(keys):
    case = sv.load_case(write(tomlkit.dumps(keys)))
    names = ("network", "line", "controls", "closure", "objective", "limits", "uncertainty", "aggregate")
    return checks.known([getattr(case, name, None) for name in (*names, "settle_time")])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_value_of_a_case_changes_it_or_is_refused(name):
    keys, ignored = tomllib.loads(CASES[name]), []
    first = meaning(keys)
    for path, value in leaves(keys):
        changed = parent = copy.deepcopy(keys)
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = another(path[-1], value)
        try:
            ignored += [path] * bool(eqx.tree_equal(meaning(changed), first))
        except ValueError:
            continue
    assert ignored == []


def test_those_cases_have_every_key():
    models = [sections.inner(schema.Document, x) for x in ("network", "node", "link", "event", "control")]
    models += [*schema.DEVICES.values(), schema.CheckValve, schema.Regulator]
    keys = {field.alias or name for model in models for name, field in model.model_fields.items()}
    keys |= {key.split(".")[1] for key in keys_of(line_schema.Document)}
    used = {key for text in CASES.values() for path, _ in leaves(tomllib.loads(text)) for key in path}
    assert keys - used == {"epanet", "start", "suter"}  # which name files, and have tests of their own


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("link.pump.flow", "keeps the curve"),
        *((f"link.ab.{name}", "solved for") for name in SOLVED if name != "start"),
        ("node.b.head", "is a junction"),
        ("node.lake.demand", "given head"),
        ("node.lake.leak", "given head"),
    ],
)
def test_a_key_that_can_have_no_effect_is_refused_in_python(key, message):
    with pytest.raises(ValueError, match=f"{key} can have no effect: .*{message}"):
        sv.verify(everything(), scenarios=[sv.Scenario("a", {key: 0.1})])


STUDY = """
network = { wave_speed = 400 }
node = { lake = { head = 50 }, end = { elevation = 0 }, out = { head = 0 } }
link.p = { kind = "pipe", from = "lake", to = "end", length = 600, diameter = 0.3, friction = 0.02, wave_speed = 400 }
link.V = { kind = "valve", from = "end", to = "out", kv = 100 }
event = [{ link = "V", times = [0, 9], opening = [1, 0] }]
[[scenario]]
name = "a"
"""  # noqa: E501


@pytest.mark.parametrize(
    "key", ["network.wave_speed", "fluid.bulk_modulus", "fluid.viscosity", "link.V.opening"]
)
def test_and_in_a_case_file(key):
    value = {"network.wave_speed": 1200, "fluid.bulk_modulus": 2e9}.get(key, 0.01)
    with pytest.raises(ValueError, match=f'scenario "a": {key} can have no effect'):
        sv.load_case(write(f'{STUDY}set = {{ "{key}" = {value} }}'))


def test_a_load_case_in_which_nothing_happens_is_refused_unless_that_is_meant(command):
    still = re.sub(r"event = .*\n", "", STUDY)
    status, _, errors = command("simulate", write(still))
    assert status == 2 and "nothing happens in it" in errors
    assert sv.load_case(write(still + "event = []")).scenarios[0].events == ()
    flat = sv.Event([0, 1], link="pump", speed=[1, 1])
    with pytest.raises(ValueError, match='scenario "a": nothing happens'):
        sv.verify(riser(), scenarios=[sv.Scenario("a", events=[flat])])


def test_gd2_is_four_times_the_inertia():
    for text in ('"10 kgm2"', '"10 kgf m2"'):
        network = sv.load_case(write(NETWORK.replace("gd2 = 4", f"gd2 = {text}"))).network
        assert network["link.P.inertia"] == approx(2.5)


def test_a_sweeps_column_that_can_have_no_effect_is_refused(here):
    with pytest.raises(ValueError, match="column network.wave_speed can have no effect"):
        sv.sweep(write(STUDY.partition("[[scenario]]")[0]), {"network.wave_speed": [900, 1200]}, "run")
    assert not (here / "run").exists()
