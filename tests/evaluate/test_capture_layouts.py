"""One waveform in the layouts of many instruments and simulators."""

import json
from pathlib import Path

import numpy as np
import pytest

from conf.errors import InputError
from conf.loading import load_spec
from evaluate.captures.capture import read_capture

FILES = Path(__file__).parent / "captures"
EXPECTED = json.loads((FILES / "expected.json").read_text())
AMBIGUOUS = {
    "digilent_bode.csv": ("a spectrum or a sweep", None),
    "ltspice_two_steps.txt": ("2 runs, which start at lines 3, 124. Add record=1", {"record": 1}),
    "rs_rtp_values_only.Wfm.csv": ("Add sample_interval=", {"sample_interval": "50 us"}),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_file_reads_as_expected(name):
    expected, (message, settings) = EXPECTED[name], AMBIGUOUS.get(name, ("", {}))
    if message:
        assert expected["refusal_is_acceptable"]
        with pytest.raises(InputError, match=message):
            read_capture(FILES / name)
    if settings is None:
        return
    capture, interval = read_capture(FILES / name, **settings), expected["sample_interval"] or 5e-5
    assert len(capture.time) == expected["samples"]
    assert np.diff(capture.time) == pytest.approx(interval, rel=0.02)
    assert capture.time[0] == pytest.approx(expected["first_time"] or 0, abs=interval)
    for channel, right in zip(capture.channels, expected["channels"], strict=True):
        assert channel.unit == right["unit"]
        assert channel.values[[0, -1]] == pytest.approx([right["first"], right["last"]])


TIME = np.arange(60) * 5e-5
VOLTS, AMPS = np.round(5 - 5 * np.cos(2e3 * TIME), 3), np.round(0.2 * np.sin(3e3 * TIME), 4)


def rows(pattern, chosen=slice(None)):
    lines = [
        pattern.format(n=n, t=f"{t:.5e}", ms=f"{t * 1e3:.2f}", v=v, i=i, mv=round(v * 1e3)) + "\n"
        for n, (t, v, i) in enumerate(zip(TIME, VOLTS, AMPS, strict=True))
    ]
    return "".join(lines[chosen])


def beside(notes, text):
    lines = text.splitlines(keepends=True)
    return "".join((notes[n] if n < len(notes) else ",,") + x for n, x in enumerate(lines))


LVM = "LabVIEW Measurement\t\nSeparator\tTab\nTime\t09:54:07.28\n***End_of_Header***\t\n\t\n"
GDS = "Memory Length,60,\nSource,CH1,\nVertical Units,V,\nVertical Scale,2.0e+00,\n"
GDS += "Horizontal Units,S,\nSampling Period,5.0e-05,\nTime, ,\nMode,Detail,\nWaveform Data,\n"
LAYOUTS = {
    "Keysight Infiniium": (
        "Revision:,0\nStart:,0\nPoints:,60\nXInc:,5E-05\nXOrg:,0\nXUnits:,second\nYUnits:,Volt\n"
        "Data:,\n" + rows("{v}"),
        "V",
    ),
    "Tektronix TDS": (
        beside(
            ["Record Length,6.0e+01,", "Sample Interval,5.0e-05,", "Source,CH1,"]
            + ["Vertical Units,A,", "Horizontal Units,s,", *["Yzero,0.0e+00,"] * 9],
            rows(",{t},  {i},"),
        ),
        "A",
    ),
    "Tektronix MSO5": (
        "Model,MSO54\nChannel,CH1,,Channel,CH2\nVertical Units,V,,Vertical Units,A\n"
        "Sample Interval,5e-05,,Sample Interval,5e-05\n,\nTIME,CH1,CH2\n" + rows("{t},{v},{i}"),
        "VA",
    ),
    "Tektronix MDO": (
        "Vertical Units,V,,Vertical Units,A\nLabel,,,Label,\nTIME,CH1,,TIME,CH2\n"
        + rows("{t},{v},,{t},{i}"),
        "VA",
    ),
    "Rigol DS1000Z": ("X,CH1,Start,Increment,\nSequence,Volt,0,5e-05,\n" + rows("{n},{v},"), "V"),
    "Rigol DHO": ("CH1V,CH2A,t0 =0.0e+00, tInc = 5.0e-05,\n" + rows("{v},{i},,"), "VA"),
    "Siglent": (
        "Record Length,Analog:60\nSample Interval,CH1:5.0E-05\nVertical Units,CH1:V,CH2:A\n"
        "Source,CH1,CH2\nSecond,Volt,Volt\n" + rows("{t},{v},{i}"),
        "VA",
    ),
    "R&S RTB": ("in s,C1 in V,C2 in A\n" + rows("{t},{v},{i}"), "VA"),
    "LeCroy": (
        "LECROYWR,50011,Waveform\nSegments,1,SegmentSize,60\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,07-Mar-2020 07:39:21,0\nTime,Ampl\n" + rows("{t},{v}"),
        "v",
    ),
    "Yokogawa": (
        '"Header Size",15\n"Model Name","DLM2000"\n"BlockNumber",1,1\n"TraceName","CH1","CH2"\n'
        '"BlockSize",60,60\n"VUnit","V","A"\n"SampleRate",20000.0,20000.0\n'
        '"HResolution",5.0E-05,5.0E-05\n"HOffset",0.0E+00,0.0E+00\n"HUnit","s","s"\n'
        '"DisplayPointNo.",1,1\n"Time","10:00:00.0","10:00:00.0"\n\n' + rows(",{v},{i}"),
        "VA",
    ),
    "GW Instek": (GDS + rows("{t},{v},"), "V"),
    "Owon HDS": (
        "Channel  :,CH1\nFrequency  :,F=1.498kHz\nVoltage per ADC value:,20.00mV\n"
        "Time interval  :,50.00uS\n\nindex,CH1_Voltage(mV)\n" + rows("{n},{mv}"),
        "V",
    ),
    "Hantek 6000": ("#CHANNEL:CH1\n#SampleRate=20kSa/s\n#UNITS:V\n#SIZE=60\n\n" + rows("{v}"), "V"),
    "PicoScope in German": (
        "Zeit;Kanal A;Kanal B\n(ms);(mV);(A)\n\n" + rows("{ms};{mv};{i}").replace(".", ","),
        "VA",
    ),
    "Saleae": ("Time [s],Channel 0,Channel 1\n" + rows("{t},{v},{i}"), "vi"),
    "WaveForms": (
        "#Digilent WaveForms Oscilloscope Acquisition\n#Sample rate: 20000Hz\n#Samples: 60\n"
        "#Channel 1: Range: 500 mV/div Offset: 0 V\n\nTime (s),Channel 1 (V)\n" + rows("{t},{v}"),
        "V",
    ),
    "Red Pitaya": ("TIME ms, IN1, IN2\n" + rows("{ms}, {v}, {i}"), "vi"),
    "sigrok": (
        "; CSV generated by libsigrok\n; Channels (1/2): CH1\n; Samplerate: 20 kHz\nV DC\n"
        + rows("{v}"),
        "V",
    ),
    "LabVIEW": (
        LVM + "Channels\t2\t\t\nSamples\t60\t60\t\nY_Unit_Label\tVolts\tAmps\t\nX0\t0.0\t0.0\t\n"
        "Delta_X\t0.00005\t0.00005\t\n***End_of_Header***\t\t\t\n"
        "X_Value\tUntitled\tUntitled 1\tComment\n" + rows("\t{v}\t{i}"),
        "VA",
    ),
    "ngspice, a table for each vector": (
        "Index   time   v(out)\n-----\n"
        + rows("{n}\t{t}\t{v}\t")
        + "\f\nIndex   time   l1#branch\n-----\n"
        + rows("{n}\t{t}\t{i}\t"),
        "VA",
    ),
    "LTspice with odd nodes": ("time\tV(a)\tI(V1)\n" + rows("{t}\t{v}\t{i}"), "VA"),
    "PLECS": (
        '"Time / s","Vm1:Measured voltage","Am1:Measured current"\n' + rows("{t},{v},{i}"),
        "VA",
    ),
    "PSIM": ("     Time        V1        I1\n" + rows("  {t}  {v}  {i}"), "VA"),
    "spaced headings": ("Time (ms) CH1 (mV) CH2 (A)\n" + rows("{ms} {mv} {i}"), "VA"),
    "channels by letter": ("Time,A,B\n" + rows("{t},{v},{i}"), "vi"),
    "units above": ("Horizontal Units,ms\nVertical Units,mV\nTIME,CH1\n" + rows("{ms},{mv}"), "V"),
    "a row of units": ("Name,t,CH1,CH2\nUnit,ms,mV,A\n" + rows(",{ms},{mv},{i}"), "VA"),
    "a unit each": ("CH1 Unit,mV\nCH2 Unit,A\ntime,CH1,CH2\n" + rows("{t},{mv},{i}"), "VA"),
    "units in a remark": ("# All voltages are in mV\ntime,CH1\n" + rows("{t},{mv}"), "V"),
    "keys that begin like a unit's": (
        "Vertical Units Mode,Auto\nUnits Per Volt,25\nCH1 Units Div,0\nVertical Units,mV\n"
        "Horizontal Units Shown,us\nHorizontal Units,ms\nTIME,CH1\n" + rows("{ms},{mv}"),
        "V",
    ),
    "a longer key and no unit": ("Units Per Volt,25\nTIME,CH1\n" + rows("{t},{v}"), "v"),
    "a longer key among spaces": (
        "Vertical Units mV\nVertical Units Div 0\nTIME CH1\n" + rows("{t} {mv}"),
        "V",
    ),
    **{
        f"a channel called {name}": (
            "Y_Unit_Label\tVolts\tAmps\nX_Dimension\tTime\tTime\nDelta_X\t5e-5\t5e-5\n"
            f"X_Value\t{name}\tm_1\n" + rows("\t{v}\t{i}"),
            "VA",
        )
        for name in ("Freq", "T", "DB1", "Hz_1")
    },
    "F before time": ("F,Time (s)\n" + rows("{v},{t}"), "v"),
    "F and an interval": ("dt=50us\nF,G\n" + rows("{v},{i}"), "vi"),
    "an FFT that is off": ("FFT,Off\nHorizontal Units,s\n" + rows("{t},{v}"), "v"),
    "a space after the prefix": ("t (m s),CH1 (m V)\n" + rows("{ms},{mv}"), "V"),
    "wrapped headings": ('"Time\n(ms)","CH1\n(mV)",CH2 (A)\n' + rows("{ms},{mv},{i}"), "VA"),
    "a column of remarks": (
        "Vertical Units,mV,A,checked\nTIME,CH1,CH2,checked\n" + rows("{t},{mv},{i},checked"),
        "VA",
    ),
    "a stray empty line": (
        "dt=50us\nCH1,CH2\n" + rows("{v},{i}").replace("\n", "\n\n", 1),
        "vi",
    ),
    "time last": ("CH1 (V),CH2 (A),t (ms)\n" + rows("{v},{i},{ms}"), "VA"),
    "newest first": ("Sample,Time,U (V)\n" + rows("{n},{t},{v}", slice(None, None, -1)), "V"),
    "wrapped buffer": (
        "time,U (V)\n" + rows("{t},{v}", slice(25, None)) + rows("{t},{v}", slice(25)),
        "V",
    ),
}
"""The text, and a letter for each channel: in capitals its unit, and small if it has none."""


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_waveform(layout, tmp_path):
    text, letters = LAYOUTS[layout]
    (tmp_path / "scope.csv").write_text(text)
    capture = read_capture(tmp_path / "scope.csv")
    assert capture.time == pytest.approx(TIME)
    assert [x.unit for x in capture.channels] == [x * x.isupper() for x in letters]
    for channel, letter in zip(capture.channels, letters, strict=True):
        assert channel.values == pytest.approx(VOLTS if letter in "Vv" else AMPS)


BACKWARDS = "t,U (V)\n" + rows("{t},{v}", slice(None, None, -1))
UNCLEAR = {
    "numbered": (
        "Sample,CH1\n" + rows("{n},{v}"),
        "numbers its samples",
        {"sample_interval": 5e-5},
    ),
    "bare numbers": (rows("{n},{v}"), "sample_interval=", {"sample_interval": "50us"}),
    "one column": (rows("{v}"), "sample_interval=", {"sample_interval": "50us"}),
    "backwards": (BACKWARDS, "first_row=earliest or", {"first_row": "latest"}),
    "runs unmarked": ("t,U\n" + rows("{t},{i}") + rows("{t},{v}"), "2 runs", {"record": 2}),
    "runs without time": (
        "dt=50us\nCH1\n" + rows("{i}") + "dt=50us\nCH1\n" + rows("{v}"),
        "record=2",
        {"record": "2"},
    ),
    "scaled time": (
        "Time (x 1e-3 s),U\n" + rows("{ms},{v}"),
        "not understood",
        {"time_unit": "ms"},
    ),
    "ticks": ("Time (ticks),U\n" + rows("{ms},{v}"), "time_unit=", {"time_unit": "ms"}),
    "an empty line in one column": (
        "dt=50us\n" + rows("{v}").replace("\n", "\n\n", 1),
        "line 3 .* is empty.* Write NaN",
        None,
    ),
    "ADC counts": (GDS + rows("{mv},"), "ADC counts. Add channels=", None),
    "FFT": ("Horizontal Units,Hz\nVertical Units,dB\n" + rows("{t},{v}"), "a spectrum", None),
    "AC analysis": ("frequency\tV(out)\n" + rows("{ms}\t{v}"), "a spectrum", None),
    "FFT with a sample rate": (
        "Sample rate: 20 kHz\nFrequency,CH1\n" + rows("{ms},{v}"),
        "a spectrum",
        None,
    ),
    "FFT under a time base": (
        "Horizontal Units,s\nFrequency (Hz),CH1\n" + rows("{ms},{v}"),
        "a spectrum",
        None,
    ),
    "group delay": ("Frequency,Delay (s)\n" + rows("{ms},{v}"), "a spectrum", None),
    "DC sweep": ("v1\tV(out)\n" + rows("{ms}\t{v}"), "looks like time", None),
    "decimal commas": ("dt=50us\n" + rows("{i}").replace(".", ","), "columns and decimals", None),
}


@pytest.mark.parametrize("case", UNCLEAR)
def test_a_refusal_names_the_setting_that_settles_it(case, tmp_path):
    text, message, settings = UNCLEAR[case]
    (tmp_path / "scope.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_capture(tmp_path / "scope.csv")
    if settings:
        capture = read_capture(tmp_path / "scope.csv", **settings)
        assert capture.time == pytest.approx(TIME)
        assert [x.values for x in capture.channels] == [pytest.approx(VOLTS)]


@pytest.mark.parametrize(
    "settings",
    [{"record": 0}, {"record": 3}, {"time_unit": "V"}, {"sample_interval": 0}, {"first_row": "x"}],
)
def test_a_bad_setting_is_refused_by_name(settings):
    with pytest.raises(InputError) as refusal:
        read_capture(FILES / "ltspice_two_steps.txt", **settings)
    assert [refusal.value.field] == list(settings)


@pytest.mark.parametrize("gap", ["NaN", "∞", "#N/A", "-inf,-inf"])
def test_a_row_with_no_reading_keeps_its_place_in_time(gap, tmp_path):
    pattern = "{v},{i}" if "," in gap else "{v}"
    text = f"dt=50us\n{rows(pattern, slice(20))}{gap}\n{rows(pattern, slice(21, None))}"
    (tmp_path / "scope.csv").write_text(text, encoding="utf-8")
    capture = read_capture(tmp_path / "scope.csv")
    assert capture.time == pytest.approx(TIME)
    np.testing.assert_array_equal(capture.channels[0].values, [*VOLTS[:20], np.nan, *VOLTS[21:]])


def test_a_unit_that_is_given_twice_is_shown_once(tmp_path):
    (tmp_path / "scope.csv").write_text("t (s),U (V),I (A)\ns,V,-\n" + rows("{t},{v},{i}"))
    assert [x.label for x in read_capture(tmp_path / "scope.csv").channels] == ["U (V)", "I (A)"]


def test_a_channel_with_its_own_times_is_brought_to_the_first(tmp_path):
    later = TIME + 2e-5
    np.savetxt(tmp_path / "scope.csv", np.column_stack([TIME, VOLTS, later, np.sin(300 * later)]))
    _, second = read_capture(tmp_path / "scope.csv").channels
    assert second.values[1:] == pytest.approx(np.sin(300 * TIME[1:]), abs=1e-4)


@pytest.mark.parametrize("heading", ["", "time,volts\n"])
def test_a_scenarios_table_keeps_its_corners(heading, tmp_path):
    corners = [(0, 5), (1, 5), (1, 6), (2, 6), (4, 4), (5, 4), (8, 5), (9, 5), (12, 6), (13, 6)]
    points = [(time / 1000, volts) for time, volts in corners]
    (tmp_path / "wave.csv").write_text(heading + "".join(f"{t},{v}\n" for t, v in points))
    spec = load_spec("buck_stm32", {"scenarios": {"a": {"v_in": {"file": tmp_path / "wave.csv"}}}})
    assert [tuple(point) for point in spec.scenarios["a"].v_in.points] == points
