import csv
import json
from dataclasses import replace
from io import BytesIO
from zipfile import ZipFile

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator

from conf.checks import failures
from export.bundle import render_files
from export.c.header import c_header
from export.c.host import HostBuild
from export.checks import check_files, run_onnx
from export.onnx.models import float_model, integer_model
from export.shipment import Shipment
from export.vectors import law_vectors
from firmware.step import build_step


@pytest.mark.parametrize("nodes", [0, 1, 7, 200])
def test_both_models_follow_the_reference_in_two_runtimes(random_shipment, nodes):
    shipment = random_shipment(nodes)
    law, codes = shipment.law, law_vectors(shipment.law, 5_000).astype(np.int32)
    model = integer_model(shipment)
    np.testing.assert_array_equal(run_onnx(model, codes), law(codes))
    np.testing.assert_array_equal(
        ReferenceEvaluator(model).run(None, {"inputs": codes})[0], law(codes)
    )
    inside = codes[-1000:]
    physical = run_onnx(float_model(shipment), law.inputs.physical(inside).astype(np.float32))
    np.testing.assert_allclose(physical, law.outputs.physical(law(inside)), atol=2.0**-15)


def test_the_shipped_onnx_equals_the_shipped_c(default_run, default_mpc, default_design, tool):
    tool("cc")
    law, export = default_design.law, default_run / "export"
    compiled = HostBuild(Shipment(default_mpc.spec, law), (export / "buck_stm32.h").read_text())
    codes = law_vectors(law, 500_000).astype(np.int32)
    out = run_onnx((export / "buck_stm32.onnx").read_bytes(), codes)
    assert out.dtype == np.int32
    np.testing.assert_array_equal(out, compiled.law(codes)[0])


def test_versions_are_pinned_and_operators_listed(random_shipment):
    model = onnx.load_from_string(float_model(random_shipment(7)))
    assert (model.ir_version, model.opset_import[0].version) == (7, 13)
    notes = {entry.key: entry.value for entry in model.metadata_props}
    listed = "Add, Concat, Gather, Gemm, Max, Min, Mul, ReduceMax, ReduceMin, Relu, Sign, Sub"
    assert notes["operators"] == listed
    computed = onnx.shape_inference.infer_shapes(model).graph.value_info
    assert {value.type.tensor_type.elem_type for value in computed} == {onnx.TensorProto.FLOAT}


def test_the_trials_reject_files_of_another_law(exact_mpc, exact_design, tool):
    tool("cc")
    shipment = Shipment(exact_mpc.spec, exact_design.law, build_step(exact_mpc, exact_design.law))
    assert not failures(check_files(shipment, exact_mpc, render_files(shipment, exact_mpc)))
    (channel,) = shipment.law.channels
    nudged = replace(channel, pieces=channel.pieces + [0, 1, 0])
    other = replace(shipment, law=replace(shipment.law, channels=(nudged,)))
    files = render_files(other, exact_mpc)
    assert [check.passed for check in check_files(shipment, exact_mpc, files)] == [False] * 3
    junk = dict.fromkeys(files, b"junk")
    assert [check.passed for check in check_files(shipment, exact_mpc, junk)] == [False] * 3


def test_without_a_compiler_the_c_is_reported_as_not_checked(exact_mpc, exact_design, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    shipment = Shipment(exact_mpc.spec, exact_design.law, build_step(exact_mpc, exact_design.law))
    first, *rest = check_files(shipment, exact_mpc, render_files(shipment, exact_mpc))
    assert (first.verdict, first.detail) == (
        "not checked",
        "no-such-compiler was not found (apt install gcc)",
    )
    assert all(check.passed for check in rest)


def test_the_tables_give_the_shipped_law_in_si_units(default_run, default_design):
    law, export = default_design.law, default_run / "export"
    codes = np.random.default_rng(0).integers(law.inputs.min, law.inputs.max, (2000, 2)) + 1
    x, duty = law.inputs.physical(codes), np.full(len(codes), np.nan)
    regions = json.loads((export / "buck_stm32_table.json").read_text())["regions"]
    for region in regions:
        inside = (x @ np.array(region["a"]).T <= np.array(region["b"]) + 1e-12).all(axis=1)
        duty[inside] = x[inside] @ region["gain"] + region["offset"]
    np.testing.assert_allclose(duty, law.outputs.physical(law(codes))[:, 0], atol=1.6e-5)
    rows = list(csv.DictReader((export / "buck_stm32_table.csv").read_text().splitlines()))
    gains = [[float(row["i_l"]), float(row["v_out"])] for row in rows if row["row"] == "law"]
    assert gains == [region["gain"] for region in regions]


def test_a_forced_export_says_so_at_the_top_of_every_file(exact_mpc, exact_design):
    shipment = Shipment(
        exact_mpc.spec,
        exact_design.law,
        build_step(exact_mpc, exact_design.law),
        failures=("Worst error",),
    )
    for name, content in render_files(shipment, exact_mpc).items():
        if name.endswith("fmu"):
            with ZipFile(BytesIO(content)) as archive:
                content = archive.comment
        top = (
            onnx.load_from_string(content).doc_string if name.endswith("onnx") else content.decode()
        )
        assert "FAILED CHECKS" in top[:100], name
    assert "WARNING" not in c_header(replace(shipment, failures=()))
