"""From Qiskit circuits and observables to the one flat form that every oracle runs."""
