"""Specs and command lines as engineers write them."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from conf.cli.arguments import Arguments
from conf.cli.hydra_habits import translate
from conf.errors import InputError
from conf.loading import load_spec
from export.tools import HOST_CC, how_to_install
from export.tools import _words as words_of
from neural_empc.schema import schema_text
from plant.building import build_converter
from tests.specs import RAIL

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("written", "reference", "meant"),
    [
        ("Buck", 3.3, "buck"),
        ("Synchronous Buck", 3.3, "synchronous_buck"),
        ("buck-boost", 12, "four_switch_buck_boost"),
        ("buck-boost", "-12 V", "inverting_buck_boost"),
    ],
)
def test_a_topology_is_known_by_its_usual_names(written, reference, meant):
    assert load_spec(RAIL, {"topology": written, "reference": reference}).topology == meant


@pytest.mark.parametrize(
    ("part", "written", "value"),
    [("inductor_resistance", "R010", 0.01), ("capacitance", "3 x 22 uF", 66e-6)],
)
def test_parts_as_a_bill_of_materials_has_them(part, written, value):
    converter = build_converter(load_spec(RAIL, {f"circuit.{part}": written}))
    assert converter.nominal(part) == pytest.approx(value)


@pytest.mark.parametrize(
    ("overrides", "never"),
    [({"topology": "cuk"}, "mean buck"), ({"circuit.input_voltage": 12}, "mean inductance")],
)
def test_a_different_thing_is_never_suggested(overrides, never):
    with pytest.raises(InputError) as refusal:
        build_converter(load_spec(RAIL, overrides))
    assert never not in str(refusal.value)


def test_a_tab_is_named(tmp_path):
    (file := tmp_path / "rail.yaml").write_text("circuit:\n  load: 2\n\tv_in: 12\n")
    with pytest.raises(InputError, match=r"line 3.*tab"):
        load_spec(file)


def test_hydras_folder_and_removal_and_a_users_own_presets(tmp_path):
    (tmp_path / "converter").mkdir()
    (tmp_path / "converter/mine.yaml").write_text(yaml.safe_dump(RAIL | {"sample_rate": "200k"}))
    line = ["--config-dir", str(tmp_path), "+converter=mine", "~sample_rate", "hydra.run.dir=here"]
    arguments = Arguments.parse(translate(line).words, options=("converter", "spec", "out"))
    assert (arguments.spec().name, arguments.spec().sample_rate) == ("rail", None)
    assert arguments.path("out") == Path("here")


def test_another_flag_of_hydras_points_to_ours():
    with pytest.raises(InputError, match=r"spec=FILE\.yaml"):
        Arguments.parse(translate(["--config-name", "rail"]).words, options=("spec",))


def test_cfg_job_prints_a_spec_even_beside_a_users_own_modules(tmp_path, command):
    for name in ("plant", "conf"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')\n")
    done = command("training", "+converter=buck_stm32", "seed=3", "--cfg", "job", cwd=tmp_path)
    assert load_spec(yaml.safe_load(done.stdout)).seed == 3, done.stderr


def test_init_writes_a_spec_and_keeps_one_that_is_there(tmp_path, command):
    assert command("neural_empc", "--version").stdout.startswith("neural-empc 0.")
    assert command("neural_empc", "init", "rail.yaml", cwd=tmp_path).returncode == 0
    file = tmp_path / "rail.yaml"
    assert build_converter(load_spec(file)).spec.name == "rail"
    file.write_text("mine")
    assert command("neural_empc", "init", "rail.yaml", cwd=tmp_path).returncode == 2
    assert file.read_text() == "mine"


def test_the_shipped_schema_is_current_takes_every_example_and_refuses_a_typo():
    assert (ROOT / "neural_empc/spec.schema.json").read_text() == schema_text()
    editor = jsonschema.Draft202012Validator(json.loads(schema_text()))
    for file in *ROOT.glob("examples/*.yaml"), *ROOT.glob("conf/converter/*.yaml"):
        editor.validate(yaml.safe_load(file.read_text()))
    assert not editor.is_valid(RAIL | {"mpc": {"horizont": 3}})
    assert not editor.is_valid(RAIL | {"circuit": RAIL["circuit"] | {"inductence": 1}})


def test_a_windows_path_in_cc_keeps_its_backslashes():
    assert words_of(r'"C:\Program Files\gcc.exe" -m64') == [r"C:\Program Files\gcc.exe", "-m64"]


def test_advice_suits_the_system(monkeypatch):
    monkeypatch.setattr("sys.platform", "darwin")
    assert how_to_install(HOST_CC.debian_package) == "xcode-select --install"


def test_the_keys_of_two_kinds_of_layer_are_refused_together():
    with pytest.raises(InputError, match="network: units is for a ReLU layer"):
        load_spec(RAIL, {"network.units": 20, "network.size": 3})
