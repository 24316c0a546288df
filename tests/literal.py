"""Both algorithms of the paper, step by step in NumPy, with no shortcut and none of the library."""

import itertools
import math

import numpy as np


def multi_indices(m, order):
    picks = itertools.combinations_with_replacement(range(m + 1), order)
    return [tuple(np.bincount(np.array(pick, int), minlength=m + 1)[:m]) for pick in picks]


def shifts(alpha):
    """Each choice of signs i, as its product and the point p_{α,i} in quarter turns."""
    axes = np.repeat(np.arange(len(alpha)), alpha)
    for signs in itertools.product((1, -1), repeat=len(axes)):
        turns = np.bincount(axes, signs, len(alpha)).astype(int) % 4
        yield math.prod(signs), tuple(turns)


def derivatives(f, center, order):
    """D^α f at the centre for each α, by the shift rule."""
    rules = {alpha: list(shifts(alpha)) for alpha in multi_indices(len(center), order)}
    points = sorted({point for rule in rules.values() for _, point in rule})
    value = dict(zip(points, f(center + np.pi / 2 * np.array(points)), strict=True))
    return {a: sum(s * value[p] for s, p in rule) / len(rule) for a, rule in rules.items()}


def taylor(f, center, order):
    """Algorithm 1."""
    table = derivatives(f, center, order)

    def surrogate(theta):
        return sum(
            value * ((theta - center) ** alpha).prod(axis=1) / math.prod(map(math.factorial, alpha))
            for alpha, value in table.items()
        )

    return surrogate


def grid(m, order):
    points = []
    for size in range(min(order, m) + 1):
        for support in itertools.combinations(range(m), size):
            for signs in itertools.product((1, -1), repeat=size):
                points.append(np.zeros(m))
                points[-1][list(support)] = np.pi / 2 * np.array(signs)
    return np.array(points)


def kernel(x, z, damping=2 / 3):
    product = np.ones((len(x), len(z)))
    for j, own in enumerate(np.broadcast_to(damping, x.shape[1])):
        product *= 1 - own + own * np.cos(x[:, j, None] - z[:, j])
    return product


def trig(f, centers, order, damping=2 / 3, ridge=0.0):
    """Algorithm 2, on the union of the grids around ``centers``."""
    centers = np.atleast_2d(centers)
    points = np.concatenate([center + grid(len(center), order) for center in centers])
    gram = kernel(points, points, damping) + ridge * np.eye(len(points))
    weights = np.linalg.lstsq(gram, f(points), rcond=1e-13)[0]
    return lambda theta: kernel(theta, points, damping) @ weights


def gradient(f, theta):
    """The exact gradient of a function of frequency 1, at each row of ``theta``."""
    steps = np.pi / 2 * np.eye(theta.shape[1])
    return np.stack([(f(theta + step) - f(theta - step)) / 2 for step in steps], axis=-1)


def hessian(f, theta):
    return gradient(lambda x: gradient(f, x), theta)
