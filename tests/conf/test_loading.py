from pathlib import Path

import pytest

import conf
from conf.cli.arguments import Arguments
from conf.errors import InputError
from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes
from firmware.posing import pose

PRESET = (Path(conf.__file__).parent / "converter" / "buck_stm32.yaml").read_text()
MICRO = PRESET.replace("56 uF", "56 µF")


def spec_from(*argv):
    return Arguments.parse(argv, options=("converter", "spec", "out")).spec()


def resolved(spec):
    return pose(spec)[0].spec


@pytest.mark.parametrize(
    "content",
    [
        MICRO.encode("utf-8-sig"),
        MICRO.encode("utf-16"),
        MICRO.encode("utf-16-be"),
        MICRO.encode("cp1252"),
        MICRO.replace("\n", "\r\n").encode(),
        MICRO.replace("\n", "\r").encode(),
        MICRO.replace("  ", "\t").replace("v_in: ", "v_in:\t").encode(),
        MICRO.replace("330 mohm", "0,33").replace("10 mH", "1E-2").encode(),
    ],
    ids=["bom", "utf16", "utf16be", "cp1252", "crlf", "cr", "tabs", "numbers"],
)
def test_a_file_means_the_same_however_it_was_saved(content, tmp_path):
    file = tmp_path / "mon dossier é" / "my spec.yaml"
    file.parent.mkdir()
    file.write_bytes(content)
    assert resolved(spec_from(f"spec={file}")) == resolved(load_spec("buck_stm32"))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PRESET + "reference: 6 V\n", r"line \d+: reference is given twice"),
        ("name: [unclosed\n", "line 2: not valid YAML"),
        ("", "holds no settings"),
        (BOMB, "expands to over 20,000 values"),
        ("a: &a [*a]", "12 levels"),
        ("\0\1\2\3\xff" * 9, "not a text file|not valid YAML"),
        (PRESET.replace("reference: 5 V\n", ""), "reference: missing"),
        (PRESET + "format: 99\n", "format: this release reads format 1, not 99"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, message, tmp_path):
    (tmp_path / "spec.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_spec(tmp_path / "spec.yaml")


def test_every_spelling_of_an_argument_works():
    plain = spec_from("converter=buck_stm32", "mpc.horizon=12", "limits.i_l=[0, 250 mA]")
    plus = spec_from(
        "+converter=buck_stm32", "++converter.mpc.horizon=12", "+limits={i_l: [0, .25]}"
    )
    assert resolved(plain) == resolved(plus)
    assert resolved(plain).limits["i_l"] == [0, 0.25]


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("tolerence=0.1", "tolerence: unknown setting. Did you mean tolerance"),
        ("+network.sise=3", "network.sise: unknown setting. Did you mean size"),
        ("circuit.inductence=1mH", "circuit.inductence: unknown setting. Did you mean inductance"),
        ("target=stm32l47", "Did you mean stm32l476"),
        ("seed.x=1", "seed: expected a number"),
        ("reference.x=1", "reference has no part named x"),
        ("mpc.horizon=10000", "mpc.horizon: got .*less than or equal to 200"),
        ("samples.train=1e9", "samples.train: got .*less than or equal to 1000000"),
        ("network.size=2.5", "network.size: got"),
        ("deploy=both", "deploy: got 'both'. It should be .*'exact'"),
        ("run=somewhere", "run: this command cannot change that"),
        ("verbose", "verbose: not an option"),
        ("converter=other", "converter: given twice"),
    ],
)
def test_a_bad_argument_is_refused_by_name(argument, message):
    with pytest.raises(InputError, match=message):
        resolved(spec_from("converter=buck_stm32", argument))


@pytest.mark.parametrize(
    "name",
    ["3v3 rail", "int", "module", "a*/b", "../x", "<script>", "=1+1", "${oc.env:HOME}", "stdint"],
)
def test_an_unsafe_name_is_refused_with_one_that_works(name):
    with pytest.raises(InputError, match=r"name: .* cannot name C functions") as refusal:
        spec_from("converter=buck_stm32", f"name={name}")
    proposed = refusal.value.remedy.split()[-1].rstrip(".")
    assert spec_from("converter=buck_stm32", f"name={proposed}").name == proposed


def test_text_is_never_interpolated():
    assert (
        spec_from("converter=buck_stm32", "description=${oc.env:HOME}").description
        == "${oc.env:HOME}"
    )


def test_the_users_files_win_over_shipped_ones_of_the_same_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("buck_stm32.yaml").write_text(PRESET.replace("15 V\n", "14 V\n"))
    Path("target").mkdir()
    Path("target/stm32l476.yaml").write_text("clock: 48 MHz\n")
    spec = resolved(spec_from("spec=buck_stm32.yaml"))
    assert (spec.circuit["v_in"], spec.target.clock) == (14, 48e6)


def test_a_stored_spec_reads_back_unchanged(tmp_path):
    spec = resolved(
        load_spec("buck_stm32", {"description": "é: 'no' # ${x}\n~", "mpc.state_weights": None})
    )
    (tmp_path / "config.yaml").write_bytes(spec_bytes(spec))
    assert resolved(load_spec(tmp_path / "config.yaml")) == spec


def test_a_board_may_be_written_in_capitals():
    assert load_spec("buck_stm32", {"target": "STM32G474"}).target.name == "stm32g474"
