"""One point of quench28 by quimb's PEPS, on patches about the observable, in its own environment.

It prints the seconds, the value and the setting of each run, as JSON.
"""

import itertools
import json
import time

from quimb.gen.operators import pauli
from quimb.tensor import CircuitPEPSSimpleUpdate


def run(margin, bond, distance):
    """The observable is on row 1 and columns 8 and 9 of 12 × 12 qubits."""
    start = time.perf_counter()
    patch = itertools.product(range(2 + margin), range(8 - margin, min(12, 10 + margin)))
    sites = {site: index for index, site in enumerate(patch)}
    pairs = ((a, (a[0] + down, a[1] + 1 - down)) for a in sites for down in (0, 1))
    edges = [(sites[a], sites[b]) for a, b in pairs if b in sites]
    step = [("RZZ", 0.075, *edge) for edge in edges]
    step += [(name, 0.05, site) for name in ("RZ", "RX") for site in sites.values()]
    circuit = CircuitPEPSSimpleUpdate(edges=edges, max_bond=bond, renorm=True)
    circuit.apply_gates(28 * step)
    where, options = (sites[1, 8], sites[1, 9]), {"max_distance": distance, "fillin": distance > 0}
    value = circuit.local_expectation(pauli("Z") & pauli("Z"), where, **options)
    return time.perf_counter() - start, float(value.real), [margin, bond, distance]


# The first run compiles.
run(1, 2, 1)
print(json.dumps([run(*own) for own in itertools.product((1, 2, 3), (2, 3, 4), (0, 1))]))
