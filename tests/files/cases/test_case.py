import equinox as eqx
import numpy as np
import pytest
from support import CASE, SAVINGS, approx, paper_line

import sv_jax as sv


@pytest.fixture
def load(tmp_path):
    def read(content):
        path = tmp_path / "case.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sv.load_case(path)

    return read


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_encoding_gives_the_same_case(load, saving):
    case = load(SAVINGS[saving](CASE + '[fluid]\ndensity = "1000 kg/m³"  # à 20 °C\n'))
    assert eqx.tree_equal(case.line, paper_line(), rtol=1e-14)
    assert (case.closure.initial_velocity, case.closure.duration, case.settle_time) == (2, 10, None)


def test_the_bundled_example_is_the_papers():
    case, example = sv.load_case("chen-xu"), sv.paper.example()
    assert eqx.tree_equal((case.line, case.objective), (example.line, example.objective), rtol=1e-14)
    assert (case.settle_time, case.closure.min_segment, case.closure.segments) == (0, 0.01, 10)


def test_wall_roughness_head_and_flow(load):
    case = load(
        """
        reservoir.head = "100 ft"
        closure = { initial_flow = "100 L/s", final_flow = "20 L/s", duration = "1 min" }
        [[pipe]]
        length = 500
        diameter = "300 mm"
        wall_thickness = "6 mm"
        youngs_modulus = "200 GPa"
        roughness = "0.15 mm"
        """
    )
    (pipe,), velocity = case.line.pipes, 0.1 / (np.pi * 0.15**2)
    assert pipe.wave_speed == approx((2.2e6 / (1 + 2.2 * 300 / (200 * 6))) ** 0.5)
    root, reynolds = pipe.friction**-0.5, velocity * 300 / 1.002e-3
    assert root == approx(-2 * np.log10(5e-4 / 3.7 + 2.51 * root / reynolds))  # Colebrook
    assert case.line.reservoir_pressure == approx(30.48 * 9806.65)
    assert (case.closure.initial_velocity, case.closure.final_velocity) == approx((velocity, velocity / 5))


def test_a_curve_beside_the_case_that_is_too_small_is_enlarged_and_says_so(load, tmp_path):
    (tmp_path / "gate.csv").write_text("opening (%),Cv\n100,9\n50,3\n")
    with pytest.warns(sv.ModelWarning, match="Kv 7.785 .* but its flow on this line needs Kv 47.79"):
        case = load(CASE + '[valve]\ncharacteristic = "gate.csv"\n')
    assert case.line.valve.capacity(0.5) == approx(1 / 3)
    assert np.ptp(case.simulate(sv.Stroke([0, 5], [1, 1])).valve_pressure) < 1e-5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"100 m"', '"-100 m"', 'pipe.length is "-100 m", but it must be positive'),
        ('"100 mm"', "0", "pipe.diameter is 0, but it must be positive"),
        ("0.03", "nan", "pipe.friction is NaN, but it must be finite"),
        ('"1200 m/s"', '"1200 m"', 'pipe.wave_speed is "1200 m", but "m" is not the unit of a velocity'),
        ("length", "lenght", 'pipe.lenght is not a known key. Did you mean "length"'),
        ("[closure]", "[closur]", 'Did you mean "closure"'),
        ("friction = 0.03", "", "pipe needs friction, or roughness"),
        ("friction = 0.03", "friction = 0.03\nroughness = 1e-4", "has both friction and roughness"),
        ("friction = 0.03", "roughness = 0.1", "A bare number is in metres"),
        ('duration = "10 s"', "", r"closure.duration is missing. Add it under \[closure\]"),
        ('"10 s"', '"10 s"\nmax_rate = 1', r"It belongs under \[limits\]"),
        ('"10 s"', '"10 s"\nmin_segment = "2 s"', "cannot fit in 10 s"),
        ('"10 s"', '"10 s"\nsegments = 1000000', "closure.segments is 1000000"),
        ('"10 s"', '"10 s"\nsegments = 2.5', "closure.segments is 2.5, but it must be a whole number"),
        ('"10 s"', '"10 s"\ncontrol = "opening"', "has no valve"),
        ('"10 s"', '"10 s"\n[valve]\ncharacteristic = "gone.csv"', "Cannot read the valve curve"),
        ('"10 s"', '"10 s"\n[limits]\nmax_rate = "1 m"', "limits.max_rate is"),
        ('"100 m"', "100 m", "not valid TOML.*line 6"),
        ("[[pipe]]", "[pipe]", r"must be written as \[\[pipe\]\]"),
        ("[reservoir]", "format = 2\n[reservoir]", "Upgrade sv-jax"),
        ("[reservoir]", "#" * 1_000_001, "larger than the limit"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named(load, old, new, message):
    with pytest.raises(ValueError, match=message):
        load(CASE.replace(old, new))


def test_a_missing_case_suggests_an_example():
    with pytest.raises(ValueError, match='Did you mean "chen-xu"'):
        sv.load_case("chen_xu")
