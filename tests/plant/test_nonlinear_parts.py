"""Body diodes, saturation, a blocking diode, a plugged capacitor and trips, against ngspice."""

import subprocess

import numpy as np
import pytest

from conf.errors import InputError
from conf.loading import load_spec
from plant.building import build_converter
from plant.simulation.simulator import GATES_OFF, simulator
from tests.specs import RAIL

PERIOD, CYCLES = 2.5e-6, 120

BRIDGE = """A synchronous buck whose gates are on while v(run) is positive.
{source}
Vgate gate 0 PULSE(1 -1 {half} 1p 1p {gap} {period})
Bhigh high 0 V=min(v(gate), v(run))
Blow low 0 V=min(-v(gate), v(run))
Shigh in sw high 0 switch
Slow sw 0 low 0 switch
Vhigh sw body1 0.7
Dhigh body1 in ideal
Vlow 0 body2 0.7
Dlow body2 sw ideal
Rsnub sw 0 10k
Vsense sw coil 0
{inductor}
Cout out 0 100u ic={volts}
Rload out 0 {load}
{more}
.model switch SW(vt=0 ron=100u roff=1meg)
.model ideal D(is=1e-9 n=0.01 rs=100u)
.options method=gear reltol=1e-4
.control
tran 2n {duration} 0 5n uic
wrdata out.txt i(Vsense) v(out)
quit
.endc
.end
"""


def spice(tool, folder, *, duty=0.275, amperes=0, volts=0, load=1.65, **parts):
    """Each period's mean current and output."""
    parts = {
        "source": "Vin in 0 12",
        "inductor": f"L1 coil out 10u ic={amperes}",
        "more": "Vrun run 0 1",
    } | parts
    times = {"half": duty * PERIOD / 2, "gap": (1 - duty) * PERIOD, "duration": CYCLES * PERIOD}
    text = BRIDGE.format(period=PERIOD, volts=volts, load=load, **times, **parts)
    (folder / "stage.cir").write_text(text)
    subprocess.run(
        [tool("ngspice"), "-b", "stage.cir"], cwd=folder, check=True, capture_output=True
    )
    rows = np.loadtxt(folder / "out.txt")
    assert rows[-1, 0] == pytest.approx(CYCLES * PERIOD)
    fine = PERIOD * (np.arange(CYCLES * 500) + 0.5) / 500
    columns = [np.interp(fine, rows[:, 0], x).reshape(CYCLES, -1).mean(1) for x in rows.T[1::2]]
    return np.column_stack(columns)


def ours(overrides, start, *, compare=1100, v_in=12.0, load=1.65, at=lambda k, plant: None):
    given = {"pwm.counts": 4000, "pwm.delay": 0} | overrides
    plant, gates = simulator(build_converter(load_spec(RAIL, given)), np.array(start)), [compare]
    rows = []
    for k, volts in enumerate(np.broadcast_to(v_in, CYCLES)):
        at(k, plant)
        rows.append(plant.run(gates, gates, volts, load)[0, 0])
    return np.array(rows)


def agree(got, wanted, share=0.01):
    return bool((np.abs(got - wanted).max(axis=0) < share * np.abs(wanted).max(axis=0)).all())


@pytest.mark.parametrize(("amperes", "v_in"), [(4, 12), (-4, 12), (0, 1.5)])
def test_stopped_gates_conduct_through_body_diodes(tool, tmp_path, amperes, v_in):
    given = {"source": f"Vin in 0 {v_in}", "more": "Vrun run 0 -1"}
    wanted = spice(tool, tmp_path, amperes=amperes, volts=3.3, **given)
    stopped = {"start": [amperes, 3.3], "compare": GATES_OFF, "v_in": v_in}
    assert agree(ours({}, **stopped), wanted)
    assert not agree(ours({"circuit.body_diode_drop": 0}, **stopped), wanted)


def test_a_core_saturates(tool, tmp_path):
    """The winding's current is the voltage on a capacitor of 1 uF."""
    henries = "10u * (0.1 + 0.9 / (1 + v(amps) * v(amps) / 72))"
    winding = f"Bslope 0 amps I=1u * v(coil, out) / ({henries})\nCamps amps 0 1u ic=0\n"
    winding += "Gcoil coil out amps 0 1"
    wanted = spice(tool, tmp_path, inductor=winding)
    assert agree(ours({"circuit.saturation": 6}, [0, 0]), wanted, 0.02)
    assert wanted[:, 0].max() > 1.15 * ours({}, [0, 0])[:, 0].max()


def test_a_blocking_diode_leaves_the_input_to_its_capacitor(tool, tmp_path):
    source = "Vin source 0 PWL(0 12 50u 12 50.1u 1)\nDin source in ideal\nCin in 0 47u ic=12"
    wanted = spice(tool, tmp_path, amperes=2, volts=3.3, source=source)
    sagging = {"start": [2, 3.3], "v_in": np.where(np.arange(CYCLES) < 20, 12.0, 1.0)}
    blocked = {"circuit.input_blocking": True, "circuit.input_capacitance": "47u"}
    assert agree(ours(blocked, **sagging), wanted)
    assert ours({}, **sagging)[:, 0].min() < -5 < 0 < wanted[:, 0].min()


def test_an_empty_capacitor_is_plugged_in(tool, tmp_path):
    more = "Vrun run 0 1\nVplug plug 0 PWL(0 -1 50u -1 50.001u 1)\nSplug out new plug 0 switch"
    wanted = spice(tool, tmp_path, amperes=2, volts=3.3, more=more + "\nCnew new 0 200u ic=0")
    assert agree(ours({}, [2, 3.3], at=lambda k, plant: k == 20 and plant.plug_in(200e-6)), wanted)


@pytest.mark.parametrize(
    ("key", "probe", "level"), [("current", "i(Vsense)", 6), ("voltage", "v(out)", 4)]
)
def test_a_trip_latches_the_gates_off_after_its_delay(tool, tmp_path, key, probe, level):
    latch = [
        f"Btimer 0 timer I=({probe} > {level} || v(timer) > 1m) ? 1 : 0",
        "Ctimer timer 0 400n ic=0",
        "Brun run 0 V=v(timer) < 1 ? 1 : -1",
    ]
    wanted = spice(tool, tmp_path, more="\n".join(latch))
    assert agree(ours({f"trips.{key}": level, "trips.delay": "400 ns"}, [0, 0]), wanted, 0.02)
    assert wanted[-1, 0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"circuit.input_capacitance": "1u"}, "give input_blocking: true"),
        ({"topology": "buck", "circuit.body_diode_drop": 1}, "Give diode_drop"),
        ({"scenarios.x.sensor.name": "v_uot"}, "Did you mean v_out"),
        ({"scenarios.x.sensor": {"name": "i_l", "code": 5000}}, "Give 0 to 4095"),
        ({"scenarios.x.parts.inductnce": 2}, "Did you mean inductance"),
    ],
)
def test_impossible_parts_and_faults_are_refused(exact_mpc_of, overrides, message):
    with pytest.raises(InputError, match=message):
        exact_mpc_of(RAIL, **overrides)
