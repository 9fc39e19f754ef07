"""Batches planned for an accelerator. There is none here, so one is described, and its plans are run on the CPU."""

import os

import jax
import numpy as np
import pytest
from helpers import binned, python, simulate
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.distributions import AR1, Normal
from fishlik.engine.runtime import _batches, _devices, _planner

GPU = _devices.Hardware(is_cpu=False, devices=1, memory=16 * 1024**3)
RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(300 * np.exp(-0.5 * np.arange(10) + RANDOM.normal(0, 0.3, (40, 10))))
SERIES = AR1(0.7).sample(0, (60, 5)).T + RANDOM.normal(0, 0.7, (5, 60))

NORMAL = fl.Model(lambda p, y: Normal(p["mean"], p["sd"]).of(y), {"mean": fl.Real(), "sd": fl.Positive()})
STATE_SPACE = fl.Model(
    lambda p, y: {"x": AR1(0.7, p["sd"]).of(p["x"]), "y": Normal(p["x"], 0.7).of(y)},
    {"sd": fl.Positive(), "x": fl.Real(np.zeros(60))},
    random="x",
)


def models(batch):
    return np.array([batch.params["sd"], batch.se["sd"]])


def curves(method):
    return fl.catch_curves(COUNTS, method=method, first_age=0)[["z", "se"]].to_numpy()


def keys():
    batch = fl.fial_many([binned(*simulate(seed)[:2], plus_group=4) for seed in range(5)], starts=2)
    return batch.proportions[["proportion", "se"]].to_numpy()


KINDS = {
    "fit_many": lambda: models(NORMAL.fit_many(list(SERIES))),
    "fit_many with random effects": lambda: models(STATE_SPACE.fit_many(list(SERIES), starts=1)),
    "fial_many": keys,
    "Poisson curves": lambda: curves("poisson"),
    "GLMM curves": lambda: curves("poisson-glmm"),
}


@pytest.fixture(scope="module", params=KINDS)
def as_if_on_a_gpu(request):
    """Run a small batch with the GPU's plan. Gives its numbers, and what the planner was told of its rows."""
    told = {"input": [], "working": [], "widths": []}
    plan_chunks = _planner.plan_chunks
    accelerator_width = _planner.accelerator_width

    def noted_chunks(count, row_bytes, *others):
        told["input"].append(row_bytes)
        return plan_chunks(count, row_bytes, *others)

    def noted_width(rows, row_bytes, hardware):
        told["working"].append(row_bytes)
        width = accelerator_width(rows, row_bytes, hardware)
        told["widths"].append((rows, width))
        return width

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jax, "default_backend", lambda: "gpu")
        patch.setattr(_planner, "plan_chunks", noted_chunks)
        patch.setattr(_planner, "accelerator_width", noted_width)
        return request.param, KINDS[request.param](), told


def test_a_gpu_s_plan_gives_the_cpu_plan_s_numbers(as_if_on_a_gpu):
    kind, numbers, _ = as_if_on_a_gpu
    assert np.isfinite(numbers).all()
    assert_allclose(numbers, KINDS[kind](), rtol=1e-5, atol=1e-7)


def test_a_small_batch_is_one_call_with_little_padding(as_if_on_a_gpu):
    _, _, told = as_if_on_a_gpu
    widths = told["widths"]
    assert widths
    assert all(rows <= width < 1.1 * rows for rows, width in widths)


@pytest.mark.parametrize("devices", [1, 4])
def test_plans_of_any_size_fit_in_memory_with_under_a_tenth_padding(as_if_on_a_gpu, devices):
    _, _, told = as_if_on_a_gpu
    hardware = GPU._replace(devices=devices)
    for count in np.geomspace(100, 1_000_000, 60).astype(int).tolist():
        chunk = _planner.plan_chunks(count, max(told["input"]), 1, hardware)
        chunks = [min(chunk, count - first) for first in range(0, count, chunk)]
        for row_bytes in set(told["working"]):
            widths = np.array([_planner.accelerator_width(rows, row_bytes, hardware) for rows in chunks])
            computed = (np.ceil(chunks / widths) * widths).sum()
            assert count / computed > 0.9
            assert widths.max() * row_bytes < hardware.memory
            assert widths.max() >= min(count // devices, 1000)


def test_the_estimate_of_a_row_s_memory_is_no_less_than_the_compiler_s():
    def solve(y):
        return NORMAL.solve(y).se

    row = jax.ShapeDtypeStruct((5000,), np.float64)
    estimate = _batches._row_bytes(solve, jax.tree.structure((0,)), (row,))
    with jax.enable_x64(True):
        used = jax.jit(jax.vmap(solve)).lower(np.zeros((32, 5000))).compile().memory_analysis()
    assert 32 * estimate >= used.temp_size_in_bytes + used.argument_size_in_bytes


def test_the_default_device_is_the_only_one_used():
    code = """
import jax, numpy as np, fishlik as fl
used = set()
put = jax.device_put

def noted_put(tree, device=None):
    used.add(device.id)
    return put(tree, device)

jax.device_put = noted_put
y = np.random.default_rng(0).normal(size=(64, 9))
model = fl.Model(lambda p, d: -(d["y"] - p["m"]) ** 2, {"m": fl.Real()})
jax.config.update("jax_default_device", jax.devices()[2])
model.fit({"y": y[0]}, starts=8)
print(used)
used.clear()
with jax.default_device(jax.devices()[3]):
    model.fit_many({"y": y}, starts=1, chunk_size=8)
print(used)
"""
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    assert python(code, env=environment).stdout.split() == ["{2}", "{3}"]
