import math

import numpy as np
import pytest
from scipy.sparse import csr_array, triu

import literal
import qsurrogate as qs
from truth import assert_close

SIZES = [(0, 2), (1, 0), (1, 3), (3, 2), (4, 4), (3, 5)]


def rows(matrix):
    assert isinstance(matrix, csr_array)
    return sorted(map(tuple, matrix.toarray()))


@pytest.mark.parametrize(("m", "order"), SIZES)
def test_index_sets_match_brute_force(m, order):
    alphas = literal.multi_indices(m, order)
    assert rows(qs.multi_indices(m, order)) == sorted(alphas)
    distinct = {point for alpha in alphas for _, point in literal.shifts(np.array(alpha, int))}
    assert_close(rows(qs.shift_points(m, order)), np.pi / 2 * np.array(sorted(distinct)))
    assert_close(qs.grid_points(m, order).toarray(), literal.grid(m, order))


@pytest.mark.parametrize(("m", "order"), SIZES)
def test_gram_factor_is_the_sparse_cholesky_factor(m, order):
    points, factor = literal.grid(m, order), qs.gram_factor(m, order)
    gram = literal.kernel(points, points)
    assert_close(qs.gram_matrix(m, order), gram, 1e-13)
    assert_close(factor.toarray(), np.linalg.cholesky(gram), 1e-12)
    assert triu(factor, 1).nnz == 0
    assert factor.nnz == sum(math.comb(m, k) * 5**k for k in range(order + 1))


def test_point_counts_of_the_papers_table():
    assert [qs.shift_points(16, order).shape[0] for order in (1, 2, 4)] == [33, 529, 41_449]
    assert [qs.grid_points(16, order).shape[0] for order in (1, 2, 3)] == [33, 513, 4_993]


@pytest.mark.parametrize(
    "function", [qs.multi_indices, qs.shift_points, qs.grid_points, qs.gram_factor, qs.gram_matrix]
)
def test_bad_and_huge_sizes_are_refused(function):
    with pytest.raises(ValueError, match="order must be at least 0"):
        function(3, -1)
    with pytest.raises(TypeError, match="m must be an integer"):
        function(2.5, 1)
    for m, order in [(1000, 10), (100_000, 100_000), (60, 10**30)]:
        with pytest.raises(MemoryError, match="lower m or the order"):
            function(m, order)
