"""A topology's name, from the ways in which engineers write it."""

import re

_SAME = {
    r"\b(non|not) ?sync(hronous)?\b|\basync(hronous)?\b|\bdiode\b": "diode",
    r"\bsync(h|hronous|hronously)?\b|\bsr\b|\bhalf bridge(?= buck| boost)": "synchronous",
    r"\bstep ?down\b": "buck",
    r"\bstep ?up\b": "boost",
    r"\bfly back\b": "flyback",
    r"\b(4|four) ?sw(itch)?\b|\bnon ?inverting\b|\bh bridge(?= buck)": "four",
    r"\b(fsbb|4sbb|nibb)\b": "four buck boost",
    r"\bbuckboost\b": "buck boost",
    r"\bibb\b": "inverting",
    r"\binterleaved\b|\b(multi|poly) ?phase\b": "multiphase",
    r"\b(1|2|one|two|single|dual) ?(sw(itch)?|transistor|ended)\b|\bactive clamp\b": "variant",
    r"\b(converter|regulator|charger|stage|dc ?dc|ccm|rectifi\w+|(non ?)?isolated)\b": "",
}
"""What the words come down to. A variant of a forward or a flyback has the same averaged model."""

_NAMES = {
    "buck": ("buck", "buck diode"),
    "synchronous_buck": ("buck synchronous",),
    "multiphase_buck": ("buck multiphase", "buck multiphase synchronous"),
    "boost": ("boost", "boost diode"),
    "synchronous_boost": ("boost synchronous",),
    "inverting_buck_boost": ("inverting", "boost buck inverting", "boost buck diode inverting"),
    "four_switch_buck_boost": ("boost buck four", "boost buck four synchronous"),
    "forward": ("forward", "forward variant"),
    "flyback": ("flyback", "flyback variant"),
}
"""Each topology's sets of words, in alphabetical order."""


def topology_name(written: str, reference: object) -> str:
    """Of the two buck-boosts, it is the one that gives an output of the reference's sign."""
    text = plain = " ".join(re.findall(r"[^\W_]+", written.lower()))
    for pattern, word in _SAME.items():
        text = re.sub(pattern, word, text)
    words = " ".join(sorted(set(text.split())))
    if str(reference).strip().startswith(("-", "−")):
        words = "inverting" if words == "boost buck" else words
    elif words in ("boost buck", "boost buck synchronous"):
        return "four_switch_buck_boost"
    known = (name for name, sets in _NAMES.items() if words in sets)
    return next(known, plain.removesuffix(" converter").replace(" ", "_") or written)
