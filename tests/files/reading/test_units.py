import pytest
from support import approx

from sv_jax.files.reading import units

PSI = 6894.757293168361
GPM = 3.785411784e-3 / 60


@pytest.mark.parametrize(
    ("given", "kind", "si"),
    [
        (100, units.LENGTH, 100),
        ("100m", units.LENGTH, 100),
        ("1.5e2 M", units.LENGTH, 150),
        ("1 200 m", units.LENGTH, 1200),
        ("1,200.5 ft", units.LENGTH, 1200.5 * 0.3048),
        ("0,1 km", units.LENGTH, 100),
        ('4"', units.LENGTH, 0.1016),
        ("4 in", units.LENGTH, 0.1016),
        ("−12 m", units.LENGTH, -12),
        ("45 µm", units.LENGTH, 45e-6),
        ("2 min", units.TIME, 120),
        ("6.5 ft/s", units.VELOCITY, 1.9812),
        ("2 m s^-1", units.VELOCITY, 2),
        ("250 gpm", units.FLOW, 250 * GPM),
        ("250GPM", units.FLOW, 250 * GPM),
        ("15 L/s", units.FLOW, 0.015),
        ("15 l/s", units.FLOW, 0.015),
        ("36 m3/h", units.FLOW, 0.01),
        ("36 m³/h", units.FLOW, 0.01),
        ("86400 bbl/d", units.FLOW, 42 * 60 * GPM),
        ("62.4 lb/ft^3", units.DENSITY, 62.4 * 0.45359237 / 0.3048**3),
        ("1 mPa·s", units.VISCOSITY, 1e-3),
        ("29 psi", units.GAUGE, 29 * PSI),
        ("29 psig", units.GAUGE, 29 * PSI),
        ("29 psia", units.GAUGE, 29 * PSI - 101325),
        ("2 barg", units.GAUGE, 2e5),
        ("3 bar(a)", units.GAUGE, 3e5 - 101325),
        ("300 kPa abs", units.GAUGE, 3e5 - 101325),
        ("0.2 MPa", units.GAUGE, 2e5),
        ("10 mH2O", units.GAUGE, 98066.5),
        ("0.34 psia", units.ABSOLUTE, 0.34 * PSI),
        ("-0.9 barg", units.ABSOLUTE, 101325 - 9e4),
        ("10%", units.RATIO, 0.1),
        ("10 %/s", units.FREQUENCY, 0.1),
    ],
)
def test_quantities_as_people_write_them(given, kind, si):
    assert units.quantity(given, kind) == approx(si, rel=1e-12)


@pytest.mark.parametrize(
    ("given", "kind", "cause"),
    [
        ("2*50 m", units.LENGTH, "not evaluated"),
        ("9**9**9 m", units.LENGTH, "not evaluated"),
        ("50 m + 50 m", units.LENGTH, "not evaluated"),
        ("1/2 in", units.LENGTH, "not evaluated"),
        ("5 ft 3 in", units.LENGTH, "not the unit of a length"),
        ("10² m", units.LENGTH, "not evaluated"),
        ("1,200 m", units.LENGTH, "could mean 1200 or 1.2"),
        ("100 kg", units.LENGTH, "not the unit of a length"),
        ("100 metrs", units.LENGTH, "not known"),
        ("m", units.LENGTH, "a number and then a unit"),
        ("2 atm", units.GAUGE, "often absolute"),
        (float("nan"), units.LENGTH, "finite"),
        ("1e999 m", units.LENGTH, "finite"),
        (True, units.LENGTH, "must be a length"),
    ],
)
def test_what_is_not_a_quantity_is_refused(given, kind, cause):
    with pytest.raises(ValueError, match=cause):
        units.quantity(given, kind)
