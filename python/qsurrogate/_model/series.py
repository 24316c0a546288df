"""One observable's surrogate from samples, as a function of the axes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from .. import _core
from .._base.arrays import Floats, as_csr
from .._base.memory import fits_memory


@dataclass(frozen=True, eq=False)
class Series:
    """An offset plus a polynomial for each centre."""

    polynomials: tuple[_core.Polynomial, ...]
    envelope: Floats
    offset: float

    def hessian(self, position: Floats) -> Floats | csr_array:
        """It is sparse unless an envelope couples all axes."""
        if self.envelope.any():
            what = f"a Hessian that couples all {len(position):,} axes"
            fits_memory(24 * len(position) ** 2, what, 'fit with envelope="flat"')
            dense = np.empty((len(position),) * 2)
            _core.Sums([self.polynomials]).evaluate(position[None], 2, dense)
            return dense
        diagonal, pattern, values = self.polynomials[0].sparse_hessian(position)
        upper = as_csr(pattern, len(diagonal), values)
        return (
            upper + upper.T + diags_array(diagonal, shape=upper.shape) if len(diagonal) else upper
        )
