"""`report.html`, as text and in a browser."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from networks import everything, looped, riser
from support import CASE, approx, linear, paper_line, summary, write

import sv_jax as sv

NAME = "</script><b>&$x$"
STUDY = f"""
network = {{ wave_speed = 1200, horizon = 20 }}
limits = {{ max_pressure = "9 bar" }}
event = [{{ link = "pump", trip = 0.5 }}]
scenario = [{{ name = "{NAME} case" }}, {{ name = "low", set = {{ "node.sump.head" = 1 }} }}]
[node]
sump = {{ head = 5 }}
"{NAME}" = {{ elevation = 0, air_vessel = {{ gas_volume = 1.0 }} }}
top = {{ elevation = 45, head = 55 }}
[link]
pump = {{ kind="pump", from="sump", to="{NAME}", flow=0.08, head=58, inertia=1, rated_speed=150 }}
main = {{ kind = "pipe", from = "{NAME}", to = "top", length = 1500, diameter = 0.3, friction = 0.02 }}
"""
# Moves the slider, and says whether the head moved with it.
PROBE = """<script>
const [input, line] = ["time", "head"].map((id) => document.getElementById(id));
const first = line.getAttribute("d");
input.value = 60;
input.dispatchEvent(new Event("input"));
const clock = document.getElementById("clock").textContent;
document.title = `moved ${line.getAttribute("d") !== first} to ${clock}`;
</script></body>"""


def browser(folder, *arguments):
    found = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if found is None:
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --enable-logging=stderr"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [found, *flags.split(), f"--user-data-dir={folder / 'profile'}", *arguments]
    env = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}  # it has its own allocator
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True, env=env)


@pytest.mark.slow
def test_a_studys_report_stands_alone_keeps_names_as_text_and_plays(command, tmp_path):
    found = summary(command, "simulate", write(STUDY), "--out", "out", "--units", "us")[1]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert (
        NAME not in page
        and "&lt;/script&gt;&lt;b&gt;&amp;$x$" in page
        and not re.search("https?:|src=", page)
    )
    order = [
        "Verdict: holds",
        "governing load case",
        "Long section",
        "Traces",
        "Load cases",
        "assumed",
        "verified",
        "Inputs",
    ]
    assert sorted(order, key=page.index) == order and f"sv-jax {sv.__version__}" in page
    assert (
        f"{found['max_pressure_pa'] / 6894.757:.1f} psi" in page and "head (ft)" in page and "kPa" not in page
    )
    assert "highest, unprotected" in page and "gas at &lt;/script" in page

    probed = tmp_path / "probed.html"
    probed.write_text(page.replace("</body>", PROBE), "utf-8")
    shown = browser(tmp_path, "--dump-dom", probed.as_uri())
    assert "<title>moved true to 10 s</title>" in shown.stdout and "CONSOLE" not in shown.stderr
    browser(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", probed.as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 5


def test_a_line_has_a_report_too(command, tmp_path):
    found = summary(
        command, "simulate", write(CASE + '[limits]\nmax_pressure = "2.1 bar"\n'), "--out", "out"
    )[1]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "Verdict: fails" in page and f"{(2.1e5 - found['max_pressure_pa']) / 1e3:+.1f} kPa" in page


def drawn(ax):
    return {line.get_label(): np.asarray(line.get_xydata()) for line in ax.lines}


def test_the_long_section_of_a_line_is_its_heads():
    seen = sv.verify(paper_line(rise=5), linear())
    lines = drawn(sv.plot.long_section(paper_line(rise=5), seen, limits=sv.Limits(3e5)))
    assert lines["pipe"][[0, -1]] == approx(np.array([[0, 0], [100, 5]]))
    assert lines["steady head"][-1, 1] == approx((2e5 - 1000 * 0.03 * 1000 * 2) / 9806.65)
    assert lines["highest head"][-1, 1] == approx(5 + seen.envelope.highest[-1] / 9806.65)
    assert lines["limits"][-1, 1] == approx(5 + 3e5 / 9806.65)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "route", "ends", "length"),
    [
        (riser, None, ("station", "top"), 1500),
        (riser, ["top", "knee"], ("top", "knee"), 800),
        (everything, ["sump", "c", "e"], ("a", "d"), 1240),
        (looped, ["lake", "d"], ("lake", "d"), 1380),
    ],
)
def test_the_long_section_follows_its_route(network, route, ends, length):
    run = sv.simulate(network())
    lines = drawn(sv.plot.long_section(network(), run, route))
    assert lines["pipe"][[0, -1], 0] == approx([0, length], abs=1e-3)
    for label, pick in (("highest head", np.max), ("lowest head", np.min), ("steady head", lambda x: x[0])):
        assert lines[label][[0, -1], 1] == approx([pick(run.trace[name]) for name in ends], abs=1e-6)
