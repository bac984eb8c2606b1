import random

import pytest

from conf.quantities import format_bound, format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("written", "unit", "value"),
    [
        *(
            (text, "F", 10e-6)
            for text in ("10e-6", "10u", "10 uF", "10µF", "10 μF", "1E-05", ".01m")
        ),
        ("4k7", "ohm", 4700),
        ("0R33", "ohm", 0.33),
        ("330mΩ", "ohm", 0.33),
        ("330\u00a0m\u2126", "ohm", 0.33),
        ("1meg", "ohm", 1e6),
        ("1 Mohm", "ohm", 1e6),
        ("1 MHz", "Hz", 1e6),
        ("20 KHz", "Hz", 20e3),
        ("0,33", "ohm", 0.33),
        ("0,330", "ohm", 0.33),
        ("3V3", "V", 3.3),
        ("4u7F", "F", 4.7e-6),
        ("−12 V", "V", -12),
        ("010", "V", 10),
        ("90 %", "", 0.9),
        ("1/8", "V/V", 0.125),
        ("50 mV/A", "V/A", 0.05),
        (5, "V", 5),
    ],
)
def test_reads_the_value_meant(written, unit, value):
    assert parse_quantity(written, unit) == value


@pytest.mark.parametrize(
    ("written", "unit", "message"),
    [
        ("10 mF", "H", "expected a value in H"),
        ("1 Hz", "H", "expected a value in H"),
        ("1M", "ohm", "mega in SI but milli in SPICE"),
        ("10 MH", "H", "write mH"),
        ("1 mhz", "Hz", "write MHz"),
        ("1f", "F", "femto or farad"),
        ("1,000", "ohm", "Write 1.000 or 1000"),
        (".nan", "V", "not a finite number"),
        ("1e999", "V", "not a finite number"),
        (float("inf"), "V", "not a finite number"),
        ("5 V", "", "a plain number"),
        ("1/0", "", "a plain number"),
        (True, "V", "expected a number"),
    ],
)
def test_refuses_what_is_wrong_or_ambiguous(written, unit, message):
    with pytest.raises(ValueError, match=message):
        parse_quantity(written, unit)


def test_what_is_printed_reads_back_and_a_printed_bound_is_a_bound():
    rng = random.Random(0)
    for _ in range(2000):
        value = rng.choice((-1, 1)) * 10 ** rng.uniform(-11, 5)
        assert parse_quantity(format_quantity(value, "A"), "A") == pytest.approx(value, rel=6e-4)
        upper, lower = (parse_quantity(format_bound(value, "A", lower=x), "A") for x in (0, 1))
        assert lower <= value <= upper <= lower + 0.011 * abs(value)


def test_fuzzed_text_gives_a_finite_number_or_a_message():
    rng = random.Random(1)
    parts = [*"0123456789.,+-eE kMmuµRVΩ%_", "meg", "ohm", "nan", "inf", "\0", "٣", "²"]
    values, messages = [], []
    for _ in range(20_000):
        try:
            values.append(parse_quantity("".join(rng.choices(parts, k=rng.randint(0, 7))), "ohm"))
        except ValueError as error:
            messages.append(str(error))
    assert len(values) > 500
    assert all(abs(value) < float("inf") for value in values)
    assert all("rite" in message for message in messages)
