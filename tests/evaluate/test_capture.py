import random
import re

import numpy as np
import pytest

from conf.errors import InputError
from evaluate.captures import samples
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


LONG = "time,v_out,i_l\n" + "".join(
    f"{n * 1e-6:.6f},{np.sin(n / 50):.4f},{np.cos(n / 70):.3e}\n" for n in range(6_000)
)
GAPS = ["", "NaN", "#N/A", "9.9E+37", "-inf", "---", "1.#INF", "#DIV/0!", "∞"]
LONG_STYLES = {
    "plain": LONG.encode(),
    "decimal commas": LONG.replace(",", ";").replace(".", ",").encode(),
    "spaces": LONG.replace(",", "  ").encode(),
    "tabs in utf-16": LONG.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "quoted commas": re.sub(r"[^,\n]+", lambda x: f'"{x[0]}"'.replace(".", ","), LONG).encode(),
    "a trailing delimiter": LONG.replace("\n", ",\n").encode(),
    "recurring headings": re.sub(r"\n(?=0.00.000)", "\n\ntime,v_out,i_l\n", LONG).encode(),
    "gaps": re.sub(r"(?<=7,)0.(\d+)", lambda x: GAPS[int(x[1]) % len(GAPS)], LONG).encode(),
    "short rows": re.sub(r"(?<=77),[^,\n]*\n", "\n", LONG).encode(),
}


@pytest.mark.parametrize("style", LONG_STYLES)
def test_a_long_file_reads_the_same_in_bulk_as_cell_by_cell(style, tmp_path, monkeypatch):
    (tmp_path / "scope.csv").write_bytes(LONG_STYLES[style])
    with monkeypatch.context() as patch:
        patch.setattr(samples, "BULK_VALUES", 1)
        patch.delattr(samples, "_by_cell")
        bulk = read_capture(tmp_path / "scope.csv")
    monkeypatch.setattr(samples, "BULK_VALUES", np.inf)
    careful = read_capture(tmp_path / "scope.csv")
    assert (len(bulk.time), len(bulk.channels), bulk.notes) == (6_000, 2, careful.notes)
    np.testing.assert_array_equal(
        *([each.time, *(x.values for x in each.channels)] for each in (bulk, careful))
    )


@pytest.mark.parametrize("spoilt", ["oops", "1_0", "1 2", '"1,2,3"', "2.#INF"])
def test_a_spoilt_row_of_a_long_file_is_refused_by_its_line(spoilt, tmp_path):
    (tmp_path / "scope.csv").write_text(re.sub(r"(?<=\n0.005500,)[^,]*", spoilt, LONG))
    with pytest.raises(InputError, match=r"line 5502: .* is not a number"):
        read_capture(tmp_path / "scope.csv")


@pytest.mark.parametrize(
    ("limit", "text", "message"),
    [
        ("layout.MAX_VALUES", PLAIN, "limit of 2 values. Save at most"),
        ("layout.MAX_COLUMNS", PLAIN, "limit of 2 columns"),
        ("layout.MAX_STRETCHES", PLAIN * 3, "over 2 stretches"),
        ("capture.MAX_STRETCHES", PLAIN + rows("{t:.5f},{v},{i}") * 2, "limit of 2 runs"),
        ("tables.MAX_TABLES", PLAIN + PLAIN.replace("i_l", "i_in") + PLAIN, "limit of 2 tables"),
        ("lines.MAX_LINE", PLAIN, "line 1 .* limit of 2 characters"),
    ],
    ids=lambda text: text[:20],
)
def test_a_file_over_a_limit_is_refused(limit, text, message, tmp_path, monkeypatch):
    monkeypatch.setattr(f"evaluate.captures.{limit}", 2)
    (tmp_path / "scope.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / "scope.csv")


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
