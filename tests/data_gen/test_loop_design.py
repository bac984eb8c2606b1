"""What the tuning may change, and what it must leave alone."""

import shutil

import pytest
import yaml

from conf.loading import load_spec
from conf.runs.stored_spec import spec_bytes, stored_spec
from firmware.posing import pose
from tests.specs import RAIL

pytestmark = pytest.mark.tunes


def settled(**overrides):
    return pose(load_spec(RAIL, overrides))[0].spec


def test_given_settings_are_left_alone():
    given = {
        "mpc.input_weight": 2.5,
        "firmware.observer_speed": 1,
        "firmware.load_step_threshold": "20 mV",
    }
    spec = settled(**given)
    assert spec.mpc.input_weight == ((2.5,),)
    assert (spec.firmware.observer_speed, spec.firmware.surprise) == (1, 0.02)
    assert spec.firmware.input_rate < 0.25


def test_a_stored_spec_is_not_tuned_again(tmp_path):
    spec = settled()
    (tmp_path / "config.yaml").write_bytes(spec_bytes(spec))
    assert pose(stored_spec(tmp_path, {"acceptance.sensitivity": 1.2}))[0].spec.mpc == spec.mpc


def test_a_run_from_before_the_tuning_keeps_its_observer(default_run, tmp_path):
    config = shutil.copytree(default_run, tmp_path / "run") / "config.yaml"
    settings = yaml.safe_load(config.read_text())
    del settings["firmware"]["input_rate"], settings["firmware"]["surprise"]
    config.write_text(yaml.safe_dump(settings))
    firmware = pose(stored_spec(config.parent), stored=True)[0].spec.firmware
    assert (firmware.input_rate, firmware.surprise) == (0.25, 0)


def test_a_noisy_sensor_raises_the_load_step_threshold_until_there_is_none():
    thresholds = [settled(**{"sensing.noise": codes}).firmware.surprise for codes in (3, 8)]
    assert thresholds == [pytest.approx(6 * 2**0.5 * 3 * 1.31e-3, rel=0.02), 0]
