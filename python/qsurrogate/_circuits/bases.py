"""Which Pauli terms can be measured in the same shots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from .._base.arrays import Floats, Lists, as_csr
from .observables import PauliSum

_PAIRS_AT_ONCE = 1 << 22


def _sites(observables: Sequence[PauliSum], num_qubits: int) -> csr_array:
    width = 4 * max(1, num_qubits)
    return vstack([as_csr(terms.sites, width) for terms in observables], format="csr")


def _clashes(sites: csr_array) -> Iterator[tuple[slice, csr_array]]:
    """For a few terms at a time, the others that have another letter on one of their qubits."""
    qubits = csr_array((sites.data, sites.indices // 4, sites.indptr), shape=sites.shape)
    by_qubit, by_site, count = qubits.T.tocsr(), sites.T.tocsr(), sites.shape[0]
    for start in range(0, count, step := max(1, _PAIRS_AT_ONCE // max(1, count))):
        rows = slice(start, start + step)
        clashes = csr_array(qubits[rows] @ by_qubit - sites[rows] @ by_site)
        clashes.eliminate_zeros()
        yield rows, clashes


def count_bases(observables: Sequence[PauliSum], num_qubits: int) -> int:
    """Terms that agree on each shared qubit share a basis.

    They are grouped as estimators do it, greedily and those with the most clashes first, but from
    their sparse form. An estimator may break ties otherwise.
    """
    sites = _sites(observables, num_qubits)
    sites = sites[np.flatnonzero(np.diff(sites.indptr))]
    counts = np.concatenate([[], *(np.diff(clashes.indptr) for _, clashes in _clashes(sites))])
    bases = np.zeros(len(counts), np.int64)
    for rows, clashes in _clashes(sites[np.argsort(-counts, kind="stable")]):
        for term, others in enumerate(np.split(clashes.indices, clashes.indptr[1:-1]), rows.start):
            taken = np.bincount(bases[others], minlength=len(others) + 2)
            bases[term] = 1 + np.argmin(taken[1:] > 0)
    return int(bases.max(initial=0))


def variance_factors(
    observables: Sequence[PauliSum], num_qubits: int, inputs: Lists, sizes: Floats
) -> Floats:
    """For each term, a factor on its variance that covers its correlation with all others.

    Two terms can be correlated only if they can share a basis, and reach a common qubit of the
    input, as listed in ``inputs``. Their covariance is then at most σ₁σ₂ ≤ (r·σ₁² + σ₂²/r)/2 for
    any r, and the ratio of their ``sizes`` is taken for that.
    """
    reach, totals = as_csr(inputs, num_qubits), np.zeros(len(sizes))
    for rows, clashes in _clashes(_sites(observables, num_qubits)):
        totals[rows] = ((reach[rows] @ reach.T != 0) > (clashes != 0)) @ sizes
    return np.divide(totals, sizes, out=np.ones(len(sizes)), where=sizes > 0)
