"""Trains a classifier of 64 qubits with PyTorch, on batches of noisy images.

Each image shows vertical bars or horizontal stripes, and each of its 8 × 8 pixels turns one qubit.
The pixels are parameters like the weights, so one exact surrogate serves all images and steps.

Usage: classifier.py FOLDER
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import torch
from matplotlib import pyplot
from qiskit.circuit import ParameterVector, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

import qsurrogate as qs

SIDE, LAYERS = 8, 3
QUBITS = SIDE * SIDE


def images(count: int, seed: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Pixels as angles, and the label 1 for stripes."""
    generator = np.random.default_rng(seed)
    labels, lines = generator.integers(2, size=count), generator.choice([-1.0, 1.0], (count, SIDE))
    pixels = np.where(labels[:, None, None], lines[:, :, None], lines[:, None, :])
    pixels += generator.normal(0, 0.7, pixels.shape)
    return torch.tensor(pixels.reshape(count, -1)).float(), torch.tensor(labels).float()


def surrogate() -> qs.Surrogate:
    """The mean of Z over all qubits, as a function of the pixels and then the weights."""
    circuit = QuantumCircuit(QUBITS)
    theta = iter(ParameterVector("theta", (1 + LAYERS) * QUBITS))
    for layer in range(1 + LAYERS):
        for qubit in range(layer % 2, QUBITS - 1, 2) if layer > 1 else ():
            circuit.cx(qubit, qubit + 1)
        for qubit in range(QUBITS):
            circuit.ry(next(theta), qubit)
    terms = [("Z", [qubit], 1 / QUBITS) for qubit in range(QUBITS)]
    observable = SparsePauliOp.from_sparse_list(terms, QUBITS)
    return qs.fit(circuit, observable, method="paths", order=circuit.num_parameters)


def train(folder: Path, steps: int = 300) -> float:
    """Returns the share of unseen images that it gets right."""
    layer, unseen = surrogate().to_torch(), images(1000, seed=0)
    generator = torch.Generator().manual_seed(0)
    weights = torch.nn.Parameter(0.3 * torch.randn(LAYERS * QUBITS, generator=generator))
    bias = torch.nn.Parameter(torch.zeros(()))

    def scores(pixels: torch.Tensor) -> torch.Tensor:
        return 20 * (layer(torch.cat([pixels, weights.expand(len(pixels), -1)], 1)) + bias)

    optimizer, accuracies = torch.optim.Adam([weights, bias], lr=0.05), []
    for step in range(steps):
        pixels, labels = images(64, seed=1 + step)
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(scores(pixels), labels).backward()
        optimizer.step()
        accuracies.append(((scores(unseen[0]) > 0) == unseen[1]).float().mean().item())
    print(f"{accuracies[-1]:.1%} of {len(unseen[1])} unseen images are right")

    figure, axes = pyplot.subplot_mosaic("abee;cdee", figsize=(7, 3), layout="constrained")
    for name, pixels, label in zip("abcd", *unseen, strict=False):
        axes[name].imshow(pixels.numpy().reshape(SIDE, SIDE), cmap="gray")
        axes[name].set(title="stripes" if label else "bars", xticks=[], yticks=[])
    axes["e"].plot(accuracies)
    axes["e"].set(xlabel="batch of 64 images", ylabel="accuracy on unseen images")
    figure.savefig(folder / "classifier.png", dpi=90)
    pyplot.close(figure)
    return accuracies[-1]


if __name__ == "__main__":
    train(Path(sys.argv[1]))
