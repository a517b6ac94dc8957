"""The case files of `study.py`. Their figures are made up."""

from pathlib import Path

import numpy as np

PUMPED = """
network = { wave_speed = "1100 m/s", horizon = "70 s" }
limits = { max_pressure = "11 bar", min_pressure = "0.1 bar" }
event = [{ link = "pump", trip = "1 s" }]
scenario = [
    { name = "new pipe", set = { "link.main.roughness" = "0.03 mm" } },
    { name = "old pipe", set = { "link.main.roughness" = "1.5 mm" } },
    { name = "low sump", set = { "node.sump.head" = "1 m" } },
]

[node]
sump = { head = "3 m" }
top = { head = "75 m" }

[node.station.air_vessel]
gas_volume = { between = ["0.1 m3", "20 m3"], value = "4 m3" }
kv_in = { between = [30, 3000], value = 400 }
kv_out = { between = [300, 6000], value = 2000 }
exponent = 1.2

[link.pump]
kind = "pump"
from = "sump"
to = "station"
curve = [["0 L/s", "110 m"], ["150 L/s", "84 m"], ["220 L/s", "56 m"]]
efficiency = "80%"
rated_speed = "1480 rpm"
inertia = "3 kg m2"
specific_speed = 21
check_valve = { diameter = "400 mm", slam = [[5, 0.02], [20, 0.08]] }

[link.main]
kind = "pipe"
from = "station"
to = "top"
diameter = "400 mm"
roughness = "0.2 mm"
profile = [[0, 0], [700, 18], [1500, 39], [2100, 35], [3200, 62]]
"""

SURVEYED = """
network = { wave_speed = "1000 m/s" }
limits = { max_pressure = "12 bar", min_pressure = "-0.4 bar", margin = "0.05 bar" }
event = [{ link = "pump", trip = "1 s" }]
scenario = [
    { name = "new pipe", set = { "link.main.roughness" = "0.03 mm" } },
    { name = "old pipe", set = { "link.main.roughness" = "1 mm" } },
]

[node]
sump = { head = "4 m" }
top = { head = "54 m" }

[node.station.air_vessel]
gas_volume = { among = [0, 1, 2, 3.5, 6], prices = [0, 21e3, 33e3, 48e3, 70e3], value = 2 }
exponent = 1.2
kv_in = 200

[link.pump]
kind = "pump"
from = "sump"
to = "station"
curve = [["0 L/s", "95 m"], ["120 L/s", "72 m"], ["180 L/s", "48 m"]]
efficiency = "78%"
rated_speed = "1480 rpm"
inertia = { among = [2, 15, 40], prices = [0, 9e3, 16e3], value = 2 }
specific_speed = 21
check_valve = { diameter = "400 mm", slam = [] }

[link.main]
kind = "pipe"
from = "station"
to = "top"
profile = "survey.csv"
diameter = "400 mm"
roughness = "0.15 mm"

[[option]]
at = "crests"

[option.air_valve]
inflow_diameter = { among = [0, "50 mm", "100 mm"], prices = [0, 2e3, 3.5e3] }
outflow_diameter = "5 mm"
discharge_coefficient = 0.6
"""


def write_survey(folder: Path) -> None:
    """10 km, with 21 crests."""
    chainage = np.arange(0, 10_001, 25.0)
    bow = np.sin(np.pi * chainage / 1e4)
    hills = 3 * np.sin(chainage / 77) * bow**0.3 + 5 * np.sin(chainage / 800) * bow
    rows = np.c_[chainage, 2 + 44 * (chainage / 1e4) ** 0.8 + hills]
    header = "chainage (m),centreline level (m)"
    np.savetxt(folder / "survey.csv", rows, "%.2f", ",", header=header, comments="")


def with_vessels(free: int) -> str:
    """A gravity main with ten vessels, whose valve shuts. The last so many have three free values each."""
    ranges = "gas_volume = { between = [0.02, 5], value = 1 }, kv_in = { between = [30, 3000], value = 300 }"
    ranges += ", kv_out = { between = [30, 3000], value = 300 }"
    lines = [
        'network = { wave_speed = 1000, horizon = 40 }\nlimits = { max_pressure = "8 bar" }',
        'event = [{ link = "valve", times = [1, 3], opening = [1, 0] }]',
        "[node]\nn0 = { elevation = 40, head = 60 }\nout = { head = 0 }",
    ]
    for k in range(1, 11):
        sizes = ranges if k > 10 - free else "gas_volume = 0.02, kv_in = 300, kv_out = 300"
        lines.append(f"n{k} = {{ elevation = {40 - 4 * k}, air_vessel = {{ exponent = 1.2, {sizes} }} }}")
    lines.append(
        '[link]\nvalve = { kind = "valve", from = "n10", to = "out", kv = 120, characteristic = "linear" }'
    )
    for k in range(1, 11):
        ends = f'from = "n{k - 1}", to = "n{k}"'
        lines.append(f'p{k} = {{ kind = "pipe", {ends}, length = 200, diameter = 0.3, friction = 0.02 }}')
    return "\n".join(lines)


def with_load_cases(example: str, count: int) -> str:
    """That text of `rising-main`, with its power failure at so many levels of the sump."""
    return example.partition("[[scenario]]")[0] + "".join(
        f'[[scenario]]\nname = "level {k}"\nset = {{ "node.sump.head" = {level:.4f} }}\n'
        for k, level in enumerate(np.linspace(0.5, 2.8, count))
    )
