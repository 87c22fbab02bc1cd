import ast

import numba
import numpy as np
from numpy.testing import assert_allclose
from support import ROOT

from moeclust.numerics import lanes, linalg
from moeclust.numerics.regression import independent_columns


@numba.njit
def exp_and_log(a, out):
    for i in range(0, a.shape[1], lanes.WIDTH):
        lanes.store(out, 0, i, lanes.exp(lanes.load(a, 0, i)))
        lanes.store(out, 1, i, lanes.log(lanes.load(a, 1, i)))


def test_vector_exp_and_log_are_good_to_a_few_last_digits():
    a = np.array([-np.geomspace(1e-9, 699, 16_000), np.geomspace(1e-290, 1e290, 16_000)])
    a[0, :4], a[1, :3] = [0, -701, -np.inf, np.nan], [1, 1 + 1e-12, 1 - 1e-12]
    out = np.empty_like(a)
    exp_and_log(a, out)
    assert out[0, :4].tolist() == [1, 0, 0, 0]
    assert_allclose(out[0, 4:], np.exp(a[0, 4:]), rtol=1e-15)
    assert_allclose(out[1], np.log(a[1]), rtol=1e-15)


@numba.njit
def factor_and_diagonalise(a, b, axes):
    log_det = linalg.cholesky(a, len(a), 0.0)
    linalg.invert_factor(a, len(a))
    linalg.diagonalise(b, axes, 1e-21)
    return log_det


def test_small_matrix_routines_match_lapack():
    root = np.random.default_rng(0).normal(size=(6, 9))
    matrix = root @ root.T
    a, b, axes = matrix.copy(), matrix.copy(), np.eye(6)
    assert_allclose(factor_and_diagonalise(a, b, axes), np.linalg.slogdet(matrix)[1])
    assert_allclose(a, np.linalg.inv(np.linalg.cholesky(matrix)), atol=1e-13)
    assert_allclose(b.diagonal(), np.linalg.eigvalsh(matrix)[::-1])
    assert_allclose(axes.T @ b @ axes, matrix, atol=1e-9)


def test_aliased_columns_go_in_order():
    a, b = np.random.default_rng(0).normal(size=(2, 10))
    assert independent_columns(np.column_stack([a, 0 * a, 2 * a, b, a - b]), 1e-7) == [0, 3]


def test_no_kernel_counts_an_index_from_the_end():
    compiled, found = {"kernel", "inlined", "spliced", "entry", "Part", "on_both_sides"}, []
    for path in (ROOT / "moeclust").rglob("*.py"):
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if compiled & {*map(ast.unparse, getattr(function, "decorator_list", []))}:
                lookups = (node.slice for node in ast.walk(function) if type(node) is ast.Subscript)
                found += [one for index in lookups for one in getattr(index, "elts", [index])]
    assert len(found) > 500
    assert not [ast.unparse(index) for index in found if isinstance(index, ast.UnaryOp)]
