"""Ground states of H4 and LiH from Hartree-Fock, with two ansätze."""

from __future__ import annotations

from qiskit_aer.primitives import EstimatorV2

import qsurrogate as qs
import workloads


def run(name: str, ansatz: str, order: int = 2, max_steps: int = 200) -> tuple[float, float]:
    """Prints the energies above FCI, and returns those after one surrogate and after a full run."""
    problem = workloads.uccsd(name) if ansatz == "UCCSD" else workloads.molecule(name)
    surrogate = qs.fit(*problem, order=order)
    step = surrogate.minimize(radius=0.2)
    result = qs.minimize(*problem, method="trig", max_steps=max_steps)
    points = [surrogate.center, step.x, result.x]
    energies = (
        EstimatorV2().run([(problem[0].decompose(reps=2), problem[1], points)]).result()[0].data.evs
    )
    start, one_step, final = 1e3 * (energies - workloads.FCI[name])
    promised = 1e3 * (step.fun - workloads.FCI[name])
    print(
        f"{name}, {ansatz}, {surrogate.num_parameters} parameters, in mHa above FCI: "
        f"Hartree-Fock {start:.2f}; one surrogate of {surrogate.num_queries:,} queries promises "
        f"{promised:.2f} and gives {one_step:.2f}; minimize gives {final:.2f} "
        f"from {result.nfev:,} queries"
    )
    return one_step, final


if __name__ == "__main__":
    for molecule in ("h4", "lih"):
        for kind in ("UCCSD", "hardware-efficient"):
            run(molecule, kind)
