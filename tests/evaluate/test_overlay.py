"""Which channel is which, the verdict on a fit, and the cause of a poor one."""

import subprocess

import numpy as np
import pytest

from conf.errors import InputError
from evaluate.__main__ import main
from evaluate.captures.capture import read_capture
from evaluate.report.overlay_page import closing_lines, overlay_page, reading
from evaluate.simulation.measured import assign_channels
from evaluate.simulation.stored import StoredRun

TIME = np.arange(0, 0.01, 2e-5)
PULSE = 3.3 * (np.arange(len(TIME)) % 5 == 0)
SHIPPED = {"scenario": "start_up", "controller": "shipped"}


@pytest.fixture(scope="module")
def run(default_run):
    stored = StoredRun(default_run)
    stored.controllers = {name: stored.controllers[name] for name in ("shipped", "open_loop")}
    return stored


@pytest.fixture(scope="module")
def start_up(run):
    """Volts and amperes, late and with noise."""
    trace, noise = run.simulate("start_up"), np.random.default_rng(0).normal(size=(2, len(TIME)))
    amps, volts = (np.interp(TIME - 0.001, trace.time, signal) for signal in trace.mean.T)
    return volts + 0.02 * noise[0], amps + 0.001 * noise[1]


@pytest.fixture
def save(tmp_path):
    def write(heading, *columns):
        path = tmp_path / "scope.csv"
        np.savetxt(path, np.column_stack(columns), delimiter=",", header=heading, comments="")
        return path

    return write


@pytest.mark.parametrize(
    ("heading", "spare", "channels"),
    [
        ("t,CH1 (V),CH2 (V),CH3 (A)", PULSE, None),
        ("t,CH1,CH2,CH3", PULSE, ["v_out", "i_l"]),
        ("t,CH1,CH2,CH3", PULSE, ["-", "v_out", "i_l"]),
        ("t,V(in),V(out),I(L1)", 15 + np.sin(900 * TIME), None),
        ("t,V(n003),Vout,IL", np.sin(900 * TIME), None),
        ("t,I(Rload),CH2 (V),CH3 (A)", np.sin(900 * TIME), None),
    ],
)
def test_a_spare_channel_is_left_aside(heading, spare, channels, run, start_up, save):
    capture = read_capture(save(heading, TIME, spare, *start_up))
    signals = assign_channels(capture, run.exact_mpc.converter, channels)
    np.testing.assert_allclose([signals[1], signals[0]], start_up)


def test_a_current_in_volts_needs_its_gain(run, start_up, save):
    with pytest.raises(InputError, match=r"'i_l \(V\)' is in V.* i_l/7\.5"):
        run.overlay(save("t,v_out (V),i_l (V)", TIME, *start_up))


def test_a_list_of_channels_may_skip_the_repeated_time(run, start_up, save):
    capture = read_capture(save("", TIME, start_up[0], TIME, start_up[1]))
    signals = assign_channels(capture, run.exact_mpc.converter, ["v_out", "-", "i_l"])
    np.testing.assert_allclose([signals[1], signals[0]], start_up)


def test_the_exported_netlists_output_needs_no_channels(run, default_run, tool, tmp_path):
    line = [tool("ngspice"), "-b", default_run / "export/buck_stm32.cir"]
    (tmp_path / "buck_stm32_spice.txt").write_text("0 1 0 1\n")  # from an earlier simulation
    subprocess.run(line, cwd=tmp_path, check=True, capture_output=True)
    overlay = run.overlay(tmp_path / "buck_stm32_spice.txt", scenario="start_up")
    assert [each.reason for each in overlay.assignments] == ["by its name"] * 2
    assert (overlay.controller, overlay.fit.grade) == ("open_loop", "good")


MISTAKES = {
    "probe": (lambda t, v, i: (t, v / 10, i), "v_out reads 10 times too low, as with a probe"),
    "both probes": (lambda t, v, i: (t, v / 10, i / 10), "v_out/0.1); i_l reads 10 times too low"),
    "millivolts": (lambda t, v, i: (t, v * 1e3, i), "mV taken for V"),
    "tiny": (lambda t, v, i: (t, v / 1e3), "v_out/0.001"),
    "sensor": (lambda t, v, i: (t, v, i * 7.5), "i_l/7.5"),
    "inverted": (lambda t, v, i: (t, v, -i), "i_l is inverted"),
    "swapped": (lambda t, v, i: (t, i, v), "i_l and v_out are swapped"),
    "milliseconds": (lambda t, v, i: (t * 1e3, v, i), "time_unit=ms"),
    "mirrored": (lambda t, v, i: (t, v[::-1], i[::-1]), "first_row=latest"),
    "another circuit": (lambda t, v, i: (t, v * np.sin(4e3 * t), i), "the bench differs"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_poor_fit_names_its_cause(mistake, run, start_up, save):
    spoil, cause = MISTAKES[mistake]
    columns = spoil(TIME, *start_up)
    fit = run.overlay(
        save(",".join(["time", "v_out", "i_l"][: len(columns)]), *columns), **SHIPPED
    ).fit
    assert fit.grade == "poor"
    assert cause in fit.cause


def test_a_poor_fit_names_the_scenario_that_fits(run, start_up, save):
    other = next(title for title, plan in run.plans.items() if not plan.from_rest)
    fit = run.overlay(save("t,v_out,i_l", TIME, *start_up), scenario=other).fit
    assert fit.grade == "poor"
    assert "scenario=start_up" in fit.cause


def test_a_long_capture_is_compared_by_a_spread_that_keeps_its_peak(
    run, start_up, save, monkeypatch
):
    monkeypatch.setattr("evaluate.simulation.measured.MOST_COMPARED", 150)
    overlay = run.overlay(save("t,v_out,i_l", TIME, *start_up), **SHIPPED)
    assert overlay.fit.grade == "good"
    assert 150 <= len(overlay.time) <= 156
    assert overlay.notes[-1].startswith(f"Compared: {len(overlay.time)} of the samples")
    peaks = {match.state: match.measured_peak + match.offset for match in overlay.matches}
    assert [peaks[1], peaks[0]] == pytest.approx([signal.max() for signal in start_up])


def test_a_channel_with_a_gap_in_every_period_is_still_judged(run, start_up, save):
    time = np.arange(0, 0.01, 1e-6)
    volts = np.interp(time, TIME, start_up[0])
    volts[::3] = np.nan
    assert run.overlay(save("t,v_out", time, volts), **SHIPPED).fit.grade == "good"


def test_the_page_tells_how_the_file_was_read_and_keeps_headings_as_text(run, start_up, save):
    volts, amps = start_up
    path = save("t (ms),<b>out (mV),CH2 (A),CH3 (V)", TIME * 1e3, volts * 1e3, amps, PULSE)
    overlay, converter = run.overlay(path, **SHIPPED), run.exact_mpc.converter
    assert reading(overlay, converter) == [
        "Time is from 't (ms)', in ms: 500 samples, 20 us apart, from 0 s.",
        "Channel '<b>out (mV)' is v_out, by its unit: saved in mV, read as V.",
        "Channel 'CH2 (A)' is i_l, by its unit: saved in A.",
        "Left aside: 'CH3 (V)'; it is a pulse.",
    ]
    ((verdict, _),) = closing_lines(overlay)
    page = overlay_page(overlay, converter, path.name)
    assert verdict.startswith("Verdict: a good fit")
    assert [text in page for text in (verdict, "it is a pulse", "<b>out")] == [True, True, False]


def test_the_command_ends_with_the_verdict_and_keeps_its_status(
    default_run, start_up, save, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("conf.display.progress.console.quiet", False)
    path = save("v_out,i_l", start_up[0] * 10, start_up[1])
    options = ["sample_interval=20us", "controller=shipped", f"out={tmp_path}"]
    assert main([str(default_run), f"measured={path}", *options])
    first, *_, warning, verdict = capsys.readouterr().out.splitlines()
    assert first.startswith("Time is from sample_interval: 500 samples, 20 us apart")
    assert "a probe factor" in warning
    assert verdict.startswith("Verdict: a poor fit")
    assert warning in (tmp_path / "measured.html").read_text()
