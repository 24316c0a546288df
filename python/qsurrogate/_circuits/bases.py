"""How many bases it takes to measure some Pauli terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from .._base.arrays import as_csr
from .observables import PauliSum


def count_bases(observables: Sequence[PauliSum], num_qubits: int) -> int:
    """Terms that agree on each shared qubit share a basis.

    They are grouped as estimators do it, greedily and those with the most clashes first, but from
    their sparse form. An estimator may break ties otherwise.
    """
    sites = vstack(
        [as_csr(terms.sites, 4 * max(1, num_qubits)) for terms in observables], format="csr"
    )
    sites = sites[np.flatnonzero(np.diff(sites.indptr))]
    qubits = csr_array((sites.data, sites.indices // 4, sites.indptr), shape=sites.shape)
    clashes = csr_array(qubits @ qubits.T - sites @ sites.T)
    clashes.eliminate_zeros()
    bases = np.zeros(sites.shape[0], np.int64)
    for term in np.argsort(-np.diff(clashes.indptr), kind="stable"):
        others = bases[clashes.indices[clashes.indptr[term] : clashes.indptr[term + 1]]]
        bases[term] = 1 + np.argmin(np.bincount(others, minlength=len(others) + 2)[1:] > 0)
    return int(bases.max(initial=0))
