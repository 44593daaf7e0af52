"""Sweeps of stored values, in bytes and in float32, against plain products with standardised columns."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gosf_dist.solvers import byte_products
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.digits import ROUGHNESS, Digits, Rounded
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.standardise import inspect
from gosf_dist.solvers.stored_sweep import Scaler, probe_of, probe_parts, roughness_for, sweep_block
from gosf_dist.solvers.sweep import Ranking, Screen
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.relatedness import Kernel, Whitening

N = 4203
RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, np.geomspace(0.001, 0.999, 40)[:, None], (40, N)).astype(np.float32)
CALLS[0], CALLS[1], CALLS[2] = 0, 2, 1
CALLS[0, 5], CALLS[1, 6] = 1, 0  # singletons on either side, and a constant
CALLS[3:][RNG.random((37, N)) < np.geomspace(0.001, 0.4, 37)[:, None]] = np.nan
FILLED = np.nan_to_num(CALLS - np.nanmean(CALLS, axis=1, keepdims=True, dtype=float))
# The covariates hold all of one variant, and nearly all of another.
COVARIATES = np.vstack([RNG.normal(size=(2, N)), FILLED[30], FILLED[31] + 1e-3 * RNG.normal(size=N)])
FAMILIES = Whitening(Kernel.within(Labels.of(np.arange(N) // 3)), 0.6)
GEOMETRIES = {
    "plain": Geometry.of(np.empty((0, N))),
    "covariates": Geometry.of(COVARIATES),
    "weights": Geometry.of(COVARIATES, np.exp(COVARIATES[0])),
    "vanishing weights": Geometry.of(COVARIATES, np.where(np.arange(N) < 100, 1e-10, 1.0)),
    "few strata": Geometry.of(COVARIATES, np.exp(COVARIATES[0]), Labels.of(np.arange(N) % 3)),
    "pairs": Geometry.of(COVARIATES, None, Labels.of(np.arange(N) // 2)),
    "relatives": Geometry.of(COVARIATES, np.exp(COVARIATES[0]), Labels.of(np.arange(N) % 3), FAMILIES),
    "relatives in many strata": Geometry.of(COVARIATES[:2], None, Labels.of(np.arange(N) // 6), FAMILIES),
}
VECTORS = np.vstack(
    [
        RNG.normal(size=(3, N)),
        RNG.standard_cauchy(size=(3, N)),
        RNG.random((3, N)) < [[0.001], [0.01], [0.3]],
        RNG.normal(size=N) + 1e4 * (np.arange(N) == 77),
    ]
)


@pytest.fixture(params=["bytes", "float32"])
def path(request, monkeypatch):
    if request.param == "float32":
        monkeypatch.setattr(byte_products, "available", lambda: False)
    elif not byte_products.available():
        pytest.skip("this processor has no AVX2")
    return request.param


def columns_in(geometry, centred=FILLED):
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    columns = geometry.transform(centred / np.where(lengths > 0, lengths, 1))
    lengths = np.linalg.norm(columns, axis=1, keepdims=True)
    return columns / np.where(lengths > 1e-7, lengths, np.inf)


def swept(values, geometry, vectors, roughness):
    """All absolute products, in the features' order."""
    scales, screen = Scaler(geometry)(values), Screen(Ranking(len(vectors), len(values)))
    probe = probe_of(probe_parts(vectors, Columns(None, geometry), roughness(scales.magnification)))
    sweep_block(screen, probe, values, np.arange(len(values)), scales, geometry, None)
    ranked = screen.result()
    return np.take_along_axis(ranked.scores, np.argsort(ranked.features), 1)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("rough", [False, True])
def test_genotypes(name, rough, path):
    geometry = GEOMETRIES[name]
    vectors = geometry.normalise(VECTORS)  # so products are standard scores
    found = swept(Genotypes.of(CALLS), geometry, vectors, lambda most: roughness_for(most, N, rough))
    errors = found - np.abs(vectors @ columns_in(geometry).T)
    if rough and path == "bytes":
        assert np.sqrt(np.mean(errors**2, axis=1)).max() < 1.5 * ROUGHNESS
    else:
        assert np.abs(errors).max() < 2e-4


@pytest.mark.parametrize("name", GEOMETRIES)
def test_numbers_whose_mean_dwarfs_their_spread(name):
    geometry = GEOMETRIES[name]
    vectors = geometry.normalise(VECTORS)
    found = swept((CALLS.astype(float) + 2**20) * 2.0**-200, geometry, vectors, lambda most: None)
    np.testing.assert_allclose(found, np.abs(vectors @ columns_in(geometry).T), atol=2e-4)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("features", [np.arange(25), np.arange(40)])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-9)])
def test_gram_matrices(name, features, dtype, error):
    geometry = GEOMETRIES[name]
    vector = geometry.normalise(VECTORS[0]) / np.sqrt(N)
    rows = np.vstack([columns_in(geometry)[features], vector])
    found = Columns(Genotypes.of(CALLS).__getitem__, geometry).gram(features, vector, dtype)
    np.testing.assert_allclose(found, rows @ rows.T, atol=error)


def test_a_worker_without_the_instructions_takes_digits_too(monkeypatch):
    geometry = GEOMETRIES["weights"]
    arguments = Genotypes.of(CALLS), geometry, geometry.normalise(VECTORS), lambda most: ROUGHNESS
    expected = swept(*arguments)
    monkeypatch.setattr(byte_products, "available", lambda: False)
    np.testing.assert_allclose(swept(*arguments), expected, atol=2e-4)


def test_the_kernel_is_not_chosen_for_a_processor_without_avx2():
    program = "from gosf_dist.solvers.byte_products import available; print(available())"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    assert subprocess.check_output([sys.executable, "-c", program], env=generic, text=True) == "False\n"


@pytest.mark.skipif(not byte_products.available(), reason="this processor has no AVX2")
@given(st.integers(0, 999), st.integers(1, 2500), st.integers(1, 280), st.integers(1, 40), st.booleans())
def test_byte_products_are_exact_even_at_the_largest_values(seed, n, p, count, extreme):
    rng = np.random.default_rng(seed)
    calls = np.full((p, n), 2.0) if extreme else rng.choice([0, 1, 2, np.nan], (p, n))
    digits = np.zeros((count, -(-n // 4) * 4), np.int8)
    digits[:, :n] = rng.choice([-127, 127], (count, 1)) if extreme else rng.integers(-127, 128, (count, n))
    panels = Digits.of([Rounded(digits, np.ones(count), np.arange(count))]).panels
    found = byte_products.byte_products(Genotypes.of(calls), (2, 0, 1, 0), panels)
    for sums, values in zip(found, (np.nan_to_num(calls), 1.0 * np.isnan(calls)), strict=True):
        np.testing.assert_array_equal(np.hstack(sums)[:p, :count], values @ digits[:, :n].T)


VNNI = """
import numba
import numpy as np
from llvmlite import ir
from gosf_dist.solvers import byte_products as kernel
from gosf_dist.solvers.digits import Digits, Rounded
from gosf_dist.solvers.genotypes import Genotypes

def as_intel_defines_it(code, name, result, sums, unsigned, signed):
    build, wide = code.builder, ir.VectorType(ir.IntType(32), 64)
    left, right = (build.bitcast(operand, code.bytes) for operand in (unsigned, signed))
    products = build.mul(build.zext(left, wide), build.sext(right, wide))
    for k in range(4):
        sums = build.add(sums, build.shuffle_vector(products, products, code.ints(list(range(k, 64, 4)))))
    return sums

rng = np.random.default_rng(0)
calls, digits = rng.choice([0, 1, 2, np.nan], (7, 1100)), rng.integers(-127, 128, (20, 1100), np.int8)
panels = Digits.of([Rounded(digits, np.ones(20), np.arange(20))]).panels
kernel._instructions, multiply = lambda: kernel._Vnni, numba.njit(kernel._multiply.py_func)
arguments = []
kernel._multiply = lambda *given: arguments.extend(given)
found = kernel.byte_products(Genotypes.of(calls), (2, 0, 1, 0), panels)
kernel._Vnni.call = as_intel_defines_it
multiply(*arguments)
for sums, values in zip(found, (np.nan_to_num(calls), 1.0 * np.isnan(calls))):
    np.testing.assert_array_equal(np.hstack(sums)[:7, :20], values @ digits.T)

del kernel._Vnni.call
module = ir.Module()
function = ir.Function(module, ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2), "step")
code = kernel._Vnni(ir.IRBuilder(function.append_basic_block()))
left, right = function.args
product = code.accumulate(code.sums(None), code.repeated(left, 0), code.load(right, 0, code.bytes))
code.add(code.at(right, 64, code.ints), product)
code.builder.ret_void()
import llvmlite.binding as llvm
machine = llvm.Target.from_default_triple().create_target_machine(cpu="cascadelake")
print(machine.emit_assembly(llvm.parse_assembly(str(module))))
"""


@pytest.mark.skipif(not byte_products.available(), reason="needs an x86 compiler")
def test_the_vnni_form_is_exact_with_its_instruction_spelled_out_and_compiles_to_it():
    """This runs on any machine. Where the instruction exists, the other tests run it too."""
    assert "vpdpbusd" in subprocess.check_output([sys.executable, "-c", VNNI], text=True)


def test_rounding_does_not_depend_on_the_other_vectors():
    together = Digits.of([Rounded.of(VECTORS, ROUGHNESS)]).strip(0, N)
    for vector, rounded in zip(VECTORS, together, strict=True):
        np.testing.assert_array_equal(
            Digits.of([Rounded.of(vector[None], ROUGHNESS)]).strip(0, N)[0], rounded
        )


def test_the_rounding_of_a_rare_outcome_does_not_follow_the_covariates():
    """Plain rounding would turn every control's residual into zero."""
    risk = 0.002 * np.exp(np.tanh(COVARIATES[0]) / 2)
    residual = (np.arange(N) % 200 == 0) - risk
    error = Digits.of([Rounded.of(residual[None], 0.1)]).strip(0, N)[0] - residual
    assert abs(np.corrcoef(error, risk)[0, 1]) < 4 / np.sqrt(N)


@given(st.integers(0, 999), st.integers(1, 300), st.booleans())
def test_packed_genotypes_stand_for_their_values(seed, n, shuffled):
    rng = np.random.default_rng(seed)
    calls = rng.choice([0, 1, 2, np.nan], (6, n)).astype(np.float32)
    calls[0], calls[1] = np.nan, np.where(np.isnan(calls[1]), np.nan, 2)
    rows = rng.permutation(n) if shuffled else np.flatnonzero(np.append(rng.random(n - 1) < 0.9, True))
    for packed, values in ((whole := Genotypes.of(calls), calls), (whole.of_samples(rows), calls[:, rows])):
        np.testing.assert_array_equal(np.asarray(packed), values)
        np.testing.assert_equal(vars(inspect(packed)), vars(inspect(values)))
