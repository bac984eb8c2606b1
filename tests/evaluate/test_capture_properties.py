"""A known waveform, written in a random layout, comes back or is refused. It never changes."""

import random
from collections import Counter

import numpy as np
import pytest

from conf.errors import InputError
from evaluate.captures.capture import read_capture

SIZES = {"": 1, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9}
HEADINGS = ["{} ({})", "{}({})", "{} [{}]", "{} in {}", "{} / {}", "{}_{}"]
INTERVALS = [
    lambda step: ["Sample Interval", f"{step:e}"],
    lambda step: [f"tInc = {step:e}"],
    lambda step: ["Time interval :", f"{step * 1e6:.3f}uS"],
    lambda step: ["Sampling Period (ms)", f"{step * 1e3:.6f}"],
    lambda step: [f"# Sample rate: {1e-3 / step:.3f} kHz"],
]
CLUTTER = [["Model", "DSO 2024"], ["Record Length", "1000"], ["Trigger Level", "1.5"], []]
CLUTTER += [["Timebase", "500us"], ["Date", "2020/01/02"], ["# saved by the bench"]]


def waveform(rng):
    """Among the shapes are some that only rise, as time does."""
    count, step = rng.randint(50, 90), rng.choice([2e-8, 1e-6, 4e-6, 5e-5, 1e-3])
    x = np.clip(np.linspace(rng.choice([-0.2, 0]), 1, count), 0, None)
    shapes = [
        1 - np.exp(-5 * x),
        1 - np.exp(-4 * x) * np.cos(15 * x),
        np.sin(9 * x),
        np.exp(-4 * x),
    ]
    signals = [
        (unit, np.round(rng.uniform(0.2, 9) * rng.choice(shapes), 4))
        for unit in rng.choices("VA", k=rng.randint(1, 3))
    ]
    return step * (np.arange(count) - rng.choice([0, 20, 3000])), signals


def written(rng, time, signals):
    """The file's text, the settings that settle it, whether it has units, and its error in time."""
    step, settings = time[1] - time[0], {}
    preamble = rng.sample(CLUTTER, rng.randint(0, 4))
    units_in = rng.choice(["headings", "second row", "preamble", "nowhere"])
    clock = rng.choice(["once", "once", "each", "rounded", "backwards", "index", "none"])
    clock_prefix, *prefixes = (
        "" if units_in == "nowhere" else rng.choice(choices)
        for choices in (list(SIZES), *[["", "m"]] * len(signals))
    )
    columns = [
        (f"CH{k + 1}", prefix + unit, [f"{x / SIZES[prefix]:.6e}" for x in values])
        for k, (prefix, (unit, values)) in enumerate(zip(prefixes, signals, strict=True))
    ]
    if units_in == "preamble":
        preamble.append(["Vertical Units", *(unit for _, unit, _ in columns)])
    digits = [f"{x / SIZES[clock_prefix]:.8e}" for x in time]
    error = 1e-3 * step
    if clock == "rounded":
        places = -int(np.floor(np.log10(4.9 * step / SIZES[clock_prefix])))
        digits = [f"{round(x / SIZES[clock_prefix], places):.8e}" for x in time]
        error = SIZES[clock_prefix] / 10.0**places  # the last digit that is printed
    instants = (rng.choice(["Time", "TIME", "t"]), clock_prefix + "s", digits)
    if clock == "each":
        columns = [column for signal in columns for column in (instants, signal)]
    elif clock not in ("index", "none"):
        columns.insert(0, instants)
    if clock not in ("index", "none") and units_in == "preamble":
        preamble.append(["Horizontal Units", clock_prefix + "s"])
    if clock == "index" or (clock == "once" and rng.random() < 0.3):
        first = rng.randint(0, 1)
        numbers = [str(n + first) for n in range(len(time))]
        columns.insert(0, (rng.choice(["Index", "Sample", "n"]), "", numbers))
    if rng.random() < 0.6:
        preamble.insert(0, rng.choice(INTERVALS)(step))
    elif clock in ("index", "none"):
        settings["sample_interval"] = step

    names, units, cells = zip(*columns, strict=True)
    style, body = rng.choice(HEADINGS), [list(row) for row in zip(*cells, strict=True)]
    headings = {
        "headings": [[style.format(*x) if x[1] else x[0] for x in zip(names, units, strict=True)]],
        "second row": [names, [f"({unit})" for unit in units]],
    }.get(units_in, rng.choice([[names], []]))
    if clock == "backwards":
        body.reverse()
        settings["first_row"] = "latest"
    if rng.random() < 0.15:
        body += rng.choice([[["Step Information: R=2"]], [[]], headings or [[]]]) + body
        settings["record"] = rng.randint(1, 2)
    elif clock != "none" and rng.random() < 0.2:
        body[30:30] = [[], *headings]
    delimiter = rng.choice([",", ",", ", ", ";", "\t", "   "])
    end = rng.choice(["\n", "\r\n", delimiter + "\n"])
    text = "".join(delimiter.join(row) + end for row in (*preamble, *headings, *body))
    decimal_comma = "," not in delimiter and rng.random() < 0.3
    return text.replace(".", "," if decimal_comma else "."), settings, units_in != "nowhere", error


def outcome(seed, path):
    rng = random.Random(seed)
    time, signals = waveform(rng)
    text, settings, has_units, error = written(rng, time, signals)
    path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    try:
        capture, result = read_capture(path), "read"
    except InputError:
        try:
            capture, result = read_capture(path, **settings), "settled"
        except InputError:
            return "refused"
    assert len(capture.time) == len(time), seed
    assert np.abs(capture.time - capture.time[0] - time + time[0]).max() < error, seed
    assert len(capture.channels) == len(signals), seed
    for channel, (unit, values) in zip(capture.channels, signals, strict=True):
        assert channel.unit == unit * has_units, seed
        assert np.allclose(channel.values, values), seed
    return result


@pytest.mark.parametrize("count", [300, pytest.param(2_000, marks=pytest.mark.slow)])
def test_a_waveform_in_a_random_layout_comes_back_or_is_refused(count, tmp_path):
    outcomes = Counter(outcome(seed, tmp_path / "scope.csv") for seed in range(count))
    assert outcomes["read"] > 0.5 * count
    assert outcomes["refused"] < 0.03 * count
