"""The angles of rotations as functions of the parameters. Nothing here needs Qiskit."""
