import random

import numpy as np
import pytest

from conf.errors import InputError
from evaluate.captures.capture import read_capture
from evaluate.simulation.measured import assign_channels
from evaluate.simulation.stored import StoredRun

TIME = np.arange(-20, 180) * 1e-5
VOLTS, AMPS = np.round(5 * np.sin(300 * TIME) ** 2, 4), np.round(0.2 * np.cos(500 * TIME), 5)


def rows(pattern, time=TIME, amps=AMPS):
    return "".join(
        pattern.format(t=t, v=v, i=i, n=n) + "\n"
        for n, (t, v, i) in enumerate(zip(time, VOLTS, amps, strict=True))
    )


PLAIN = "time,v_out,i_l\n" + rows("{t:.5f},{v},{i}")
STYLES = {
    "plain": PLAIN.encode(),
    "two header rows": (
        "x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t:+.4E},{v:+.5E},{i:+.5E}")
    ).encode(),
    "preamble": (
        "Model,MSO\nRecord Length,200\nSample Interval,1e-05\n\nTIME,CH1 (V),CH2 (A)\n"
        + rows("{t:.5f},{v},{i}")
    ).encode(),
    "side notes": ("Points,200,,Time (s),U (V),I (A)\n" + rows(",,,{t:.5f},{v},{i},")).encode(),
    "numbered": (
        "X,v_out,i_l,Start,Increment,\nSequence,Volt,Amp,-2e-4,1e-5\n" + rows("{n},{v},{i},")
    ).encode(),
    "decimal commas": ("sep=;\n" + PLAIN.replace(",", ";").replace(".", ","))
    .replace("\n", "\r\n")
    .encode("utf-8-sig"),
    "quoted commas": (
        '"t (s)","Voltage","Current"\n' + rows('"{t:.5f}","{v}","{i}"').replace(".", ",")
    ).encode(),
    "tabs in utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "prefixes": (
        "Zeit [µs];U [V];I [mA]\n" + rows("{t:.0f};{v};{i:.2f}", TIME * 1e6, AMPS * 1e3)
    ).encode("cp1252"),
    "spaces and a footer": (PLAIN.replace(",", "   ") + "\nEnd of data\n").encode(),
    "capitals": (
        "TIME (MS),CHANNEL A (V),CHANNEL B (MA)\n"
        + rows("{t:.2f},{v},{i:.2f}", TIME * 1e3, AMPS * 1e3)
    ).encode(),
    "row numbers": ("n,time,v_out,i_l\n" + rows("{n},{t:.5f},{v},{i}")).encode(),
}


@pytest.mark.parametrize("style", STYLES)
def test_a_capture_reads_the_same_however_it_was_saved(style, tmp_path, exact_mpc):
    (tmp_path / "scope.csv").write_bytes(STYLES[style])
    capture = read_capture(tmp_path / "scope.csv")
    signals = assign_channels(capture, exact_mpc.converter, None)
    np.testing.assert_allclose(capture.time, TIME, atol=1e-12)
    np.testing.assert_allclose([signals[1], signals[0]], [VOLTS, AMPS], atol=1e-9)


def test_empty_and_overrange_cells_are_gaps(tmp_path):
    (tmp_path / "scope.csv").write_text(
        PLAIN.replace("\n", "\n-0.001,,\n-0.0009,9.9E+37,NaN\n", 1) + "0.01,1.5\n"
    )
    volts, amps = (channel.values for channel in read_capture(tmp_path / "scope.csv").channels)
    assert (np.isfinite(volts).sum(), np.isfinite(amps).sum()) == (201, 200)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("-0.00020", "(0.00020)"), r"line 2: '\(0.00020\)' is not a number"),
        ("t;U (V);I (mA)\n" + rows("{t:.5f};{v};1,{n:03}.5"), "no thousands separators"),
        ("just\nwords\n", "no two columns of numbers"),
        (PLAIN.replace("\n0.00100,", "\n0.00100,oops"), "line 122: 'oops.*' is not a number"),
        (PLAIN.replace(",", ";").replace("0.00100", "0,00100"), "both points and commas"),
        ("t,a,b\n" + rows("{t:.2f},{v},{i}"), "time column .* repeats its values"),
        ("t,CH1,CH2\n" + rows("{t:.5f},{v},{i}"), "does not tell which signals 'CH1', 'CH2' are"),
        ("t,a (V),b (V)\n" + rows("{t:.5f},{v},{i}"), "channels=v_out,i_l/7.5"),
    ],
)
def test_an_unclear_capture_is_refused_with_the_cause(text, message, tmp_path, exact_mpc):
    (tmp_path / "scope.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        assign_channels(read_capture(tmp_path / "scope.csv"), exact_mpc.converter, None)


def test_a_fuzzed_capture_is_read_or_refused(tmp_path):
    rng, outcomes = random.Random(0), set()
    for _ in range(400):
        content = bytearray(rng.choice(list(STYLES.values()))[: rng.randint(0, 900)])
        for _ in range(rng.randint(0, 12) if content else 0):
            content[rng.randrange(len(content))] = rng.choice(b',;\t"\n.-e0 x\0\xff')
        (tmp_path / "scope.csv").write_bytes(content)
        try:
            outcomes.add(bool((np.diff(read_capture(tmp_path / "scope.csv").time) >= 0).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


@pytest.fixture(scope="module")
def run(default_run):
    return StoredRun(default_run)


@pytest.mark.slow
def test_a_delayed_noisy_capture_with_offsets_is_found_and_aligned(run, tmp_path):
    trace, time = run.simulate("start_up", "lqr"), np.arange(0, 0.012, 4e-6)
    amps, volts = (np.interp(time - 0.00217, trace.time, signal) for signal in trace.mean.T)
    noise = np.random.default_rng(0).normal(0, 0.01, (2, len(time)))
    np.savetxt(
        tmp_path / "scope.csv",
        np.column_stack([time, 7.5 * amps + noise[0], volts + 0.1 + noise[1]]),
        delimiter=",",
    )
    overlay = run.overlay(tmp_path / "scope.csv", channels=["i_l/7.5", "v_out"])
    assert (overlay.scenario, overlay.controller) == ("start_up", "lqr")
    assert overlay.shift == pytest.approx(0.00217, abs=5e-6)
    assert [match.offset for match in overlay.matches] == pytest.approx([0, 0.1], abs=2e-3)
    assert overlay.misfit < 0.005


def test_the_simulator_matches_the_real_boards_peaks(run, outside_data):
    capture = outside_data("buck_stm32_open_loop_scope.csv")
    overlay = run.overlay(capture)
    assert (overlay.scenario, overlay.controller) == ("start_up", "open_loop")
    assert [abs(match.peak_mismatch) < 0.05 for match in overlay.matches] == [True, True]
    assert [match.simulated_peak for match in overlay.matches] == pytest.approx(
        [7.96, 0.342], rel=0.05
    )
