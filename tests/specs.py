"""Converters that several test modules use."""

RAIL = {
    "name": "rail",
    "topology": "synchronous_buck",
    "circuit": {"v_in": 12, "inductance": "10u", "capacitance": "100u", "load": 1.65},
    "switching_frequency": "400k",
    "reference": 3.3,
    "limits": {"i_l": 4},
    "deploy": "exact",
}
BOOST = RAIL | {
    "topology": "boost",
    "circuit": {
        "v_in": 12,
        "inductance": "47u",
        "capacitance": "47u",
        "load": 24,
        "inductor_resistance": 0.05,
        "capacitor_esr": 0.03,
    },
    "switching_frequency": "200k",
    "reference": 24,
    "limits": {"i_l": 4.5},
}
PHASES = RAIL | {
    "topology": "multiphase_buck",
    "circuit": {
        "phases": 2,
        "v_in": 48,
        "inductance": "22u",
        "capacitance": "330u",
        "load": 0.8,
        "inductor_resistance": 0.008,
        "capacitor_esr": 0.003,
    },
    "switching_frequency": "150k",
    "reference": 12,
    "limits": {"i_l": 14},
}
DOUBLE_INTEGRATOR = {
    "name": "double_integrator",
    "topology": "state_space",
    "circuit": {
        "states": {"position": "m", "velocity": "m/s"},
        "inputs": {"u": "N"},
        "a": [[1, 1], [0, 1]],
        "b": [[0], [1]],
        "discrete": True,
        "output": "position",
    },
    "sample_rate": 1,
    "reference": 0,
    "limits": {"position": [-10, 10], "velocity": [-10, 10], "u": [-1, 1]},
    "mpc": {"horizon": 10, "state_weights": [1, 1], "input_weight": 0.1, "terminal": "lqr_set"},
}
"""The example of EVANQP (Schwan, Jones and Kuhn)."""
OSCILLATING_MASSES = DOUBLE_INTEGRATOR | {
    "name": "masses",
    "circuit": {
        "states": {"s1": "m", "v1": "m/s", "s2": "m", "v2": "m/s"},
        "inputs": {"u": "N"},
        "a": [
            [0.763, 0.460, 0.115, 0.020],
            [-0.899, 0.763, 0.420, 0.115],
            [0.115, 0.020, 0.763, 0.460],
            [0.420, 0.115, -0.899, 0.763],
        ],
        "b": [[0.014], [0.063], [0.221], [0.367]],
        "discrete": True,
        "output": "s2",
    },
    "limits": {"s1": [-4, 4], "v1": [-10, 10], "s2": [-4, 4], "v2": [-10, 10], "u": [-0.5, 0.5]},
    "mpc": {"horizon": 7, "state_weights": [1, 1, 1, 1], "input_weight": 1},
}
"""Karg and Lucia's, with the Riccati terminal cost."""
