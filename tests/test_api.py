from pathlib import Path

import numpy as np
import pytest
import yaml

import neural_empc

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_a_stored_run_answers_in_si_units(default_run):
    run = neural_empc.Run(default_run)
    volts = np.linspace(0, 6, 50)
    assert run.passed
    assert np.abs(run.control(v_out=volts) - run.exact(v_out=volts)).max() < 0.002
    assert np.isnan(run.exact(i_l=0.2, v_out=7)).all()
    assert run.law([465, 1750]).shape == (1,)
    assert run.simulate().mean[-1, 1] == pytest.approx(5, abs=0.01)
    regions, point = run.regions(), np.array([0.1, 4.0])
    (law,) = [law for region, law in regions if point in region]
    assert (len(regions), law @ [*point, 1]) == (69, pytest.approx(run.exact(i_l=0.1, v_out=4)))
    assert neural_empc.compare(run, default_run)[str(default_run)]["Verdict"] == "passed"
    with pytest.raises(neural_empc.InputError, match="Did you mean v_out"):
        run.control(vout=1)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_dict_is_trained_and_an_impossible_tolerance_is_explained(tmp_path):
    spec = yaml.safe_load((EXAMPLES / "minimal_buck.yaml").read_text()) | {
        "name": "rail",
        "law_only": True,
    }
    run = neural_empc.train(spec, {"network.size": 2}, out=tmp_path, tolerance=1e-5, quiet=True)
    assert not run.passed
    assert not (tmp_path / "export").exists()
    assert "FAILED: Worst error" in (tmp_path / "report.html").read_text()
    reached, remedy = run.summary["advice"][:2]
    assert reached.startswith("The error reached 0.")
    assert "No law that was found meets the tolerance" in reached
    assert " at i_l = " in reached
    assert "raise network.size" in remedy
    assert run.compress(deploy="exact", tolerance=1e-3, quiet=True).passed
    assert (tmp_path / "export/rail.h").exists()
    with pytest.raises(neural_empc.InputError, match="a stored run cannot change that"):
        run.export(bits=8)


def test_a_setting_that_needs_another_law_is_refused_on_a_stored_run(default_run, tmp_path):
    message = "firmware.estimator: the law would take i_l, v_out, i_extra, but the stored one"
    with pytest.raises(neural_empc.InputError, match=message):
        neural_empc.Run(default_run).export({"firmware.estimator": "kalman"}, out=tmp_path / "new")
    assert not list(tmp_path.iterdir())
