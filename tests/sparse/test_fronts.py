import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space

from gmrf import Graph
from gmrf.sparse._matrix_sum import MatrixSum
from gmrf.sparse._precisions import ConstrainedFactor, FactorPlan


def laplacian(g):
    return sp.diags_array(g.adjacency.sum(axis=1)) - g.adjacency


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("kind", ["tiny", "dissected", "wider than a supernode", "two matrices"])
def test_against_dense_algebra(kind, constrained):
    rng = np.random.default_rng(1)
    if kind == "wider than a supernode":
        R = sp.csr_array(600 * np.eye(600) - 1)
    elif kind == "two matrices":
        R = sp.block_diag([laplacian(Graph.lattice(5, 4))] * 2, format="csr")
    else:
        R = laplacian(Graph.lattice(*((2, 2) if kind == "tiny" else (32, 33)), neighbors=8))
    n, count = R.shape[0], constrained * (1 + (kind == "two matrices"))
    C = (np.arange(n) * count // n == np.c_[:count]) * rng.uniform(1, 2, n)
    matrices = MatrixSum.of([R, sp.diags_array(rng.uniform(1, 2, n))])
    plan = FactorPlan(matrices, sp.csr_array(C), np.arange(count) * (n - 1))
    factor, b, gaps = ConstrainedFactor(plan, lambda: None), rng.standard_normal(n), []
    N = null_space(C) if count else np.eye(n)
    for coefficients in np.array([[1, 0.3], [7, 0 if constrained else 2]]):
        P = N.T @ matrices.total(coefficients) @ N
        covariance = N @ np.linalg.solve(P, N.T)
        assert factor.factor(coefficients)
        fit, _ = factor.center(b)
        mean = factor.color(np.zeros(n))
        root = factor.color(np.eye(n)) - mean
        np.testing.assert_allclose(mean, covariance @ b, atol=1e-10)
        np.testing.assert_allclose(root.T @ root, covariance, atol=1e-10)
        assert fit == pytest.approx(b @ mean / 2)
        gaps.append(factor.volume + np.linalg.slogdet(P)[1] / 2)
    assert np.ptp(gaps) < 1e-8
    assert not factor.factor(np.array([-1.0, 0.1])) and not factor.factor(np.array([np.nan, 1]))
