import json
import os
import subprocess
import sys
from functools import partial

import pytest

from conf.errors import InputError
from training.sweeps.launcher import Job, run_jobs

QUICK = ["converter=buck_stm32", "target=generic", "samples.test=300", "law_only=true"]
SMALL_GRID = [
    "converter=buck_stm32",
    "codesign.size=[0,2]",
    "codesign.bits=[7,16]",
    "network.starts=6",
]


def test_a_failing_or_dying_job_costs_no_other_and_only_it_is_redone(tmp_path):
    works = [partial(abs, -1), partial(divmod, 1, 0), partial(os._exit, 1), partial(abs, -4)]
    jobs = [Job(tmp_path / f"{k}.json", work) for k, work in enumerate(works)]
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    first, raised, died, last = run_jobs("", jobs, launcher)
    assert (first, died, last) == ({"result": 1}, {"error": "its process died"}, {"result": 4})
    assert "ZeroDivisionError" in raised["error"]
    mended = [Job(job.record, lambda: "again") for job in jobs]
    outcomes = run_jobs("", mended, ["hydra/launcher=basic"])
    assert [outcome["result"] for outcome in outcomes] == [1, "again", "again", 4]


def test_a_bad_launcher_option_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="no_such_option"):
        run_jobs(
            "",
            [Job(tmp_path / "job.json", int)],
            ["hydra/launcher=joblib", "hydra.launcher.no_such_option=1"],
        )


@pytest.mark.slow
def test_a_sweep_shares_its_stages_survives_bad_points_and_resumes(tmp_path, command):
    line = ["training", "-m", *QUICK, "network.size=3", "tolerance=0.01", f"out={tmp_path}"]
    done = command(*line, "bits=3,16,99")
    assert done.returncode == 1
    assert "Networks: 1 run" in done.stdout
    assert "bits=99 has no result: bits: got '99'" in done.stdout
    summaries = [json.loads(file.read_text()) for file in tmp_path.glob("points/*/summary.json")]
    assert {summary["integer"]["bits"]: summary["passed"] for summary in summaries} == {
        3: False,
        16: True,
    }
    done = command(*line, "bits=range(16,17)")
    assert done.returncode == 0
    assert "Networks: 0 run, 1 found done" in done.stdout
    assert "Points: 0 run, 1 found done" in done.stdout


@pytest.mark.slow
def test_ray_and_joblib_find_the_same_designs(tmp_path, command, tool):
    tool("arm-none-eabi-gcc"), tool("ip")
    pytest.importorskip("ray")
    assert command("training.codesign", *SMALL_GRID, f"out={tmp_path / 'joblib'}").returncode == 0
    # In a network namespace of its own, Ray has nothing but loopback to bind to or to probe.
    isolated = [
        tool("unshare"),
        "--net",
        "--map-root-user",
        "sh",
        "-c",
        'ip link set lo up && exec "$@"',
        "sh",
    ]
    on_ray = [
        "hydra/launcher=ray",
        "+hydra.launcher.ray.init={num_cpus:2,include_dashboard:false,_node_ip_address:127.0.0.1}",
    ]
    line = [
        *isolated,
        sys.executable,
        "-m",
        "training.codesign",
        *SMALL_GRID,
        f"out={tmp_path / 'ray'}",
        *on_ray,
    ]
    subprocess.run(line, check=True, env=os.environ | {"RAY_USAGE_STATS_ENABLED": "0"}, timeout=400)
    designs = json.loads((tmp_path / "joblib/designs.json").read_text())
    assert designs == json.loads((tmp_path / "ray/designs.json").read_text())
    assert len(designs) == 4
    assert all(design["instructions"] > 20 for design in designs)


@pytest.mark.slow
def test_a_design_of_the_front_is_exported(tmp_path, command, tool):
    tool("yosys")
    grid = [
        "size=[0]",
        "fraction_bits=[5,10]",
        "children=[2]",
        "pipeline=[3]",
        "switching_frequency=[300k]",
        "clock=[1MHz,20MHz]",
    ]
    line = [
        "training.codesign",
        "converter=buck_spartan6",
        "law_only=true",  # another test synthesises the step
        f"out={tmp_path}",
        *(f"codesign.{axis}" for axis in grid),
    ]
    done = command(*line, "point=3")
    assert done.returncode == 0, done.stdout
    slow, short, _, long = json.loads((tmp_path / "designs.json").read_text())
    assert (slow["breaks"], short["on_front"], long["on_front"]) == (["latency"], True, True)
    assert short["power"] < long["power"]
    assert short["relative_cost"] > long["relative_cost"]
    summary = json.loads((tmp_path / "point_3/summary.json").read_text())
    assert (summary["error"]["max"], summary["verilog"]["latency"]["law"]) == (
        long["error"],
        long["clocks"],
    )
    assert (tmp_path / "point_3/export/buck_spartan6.v").is_file()
