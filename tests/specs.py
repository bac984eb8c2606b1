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
