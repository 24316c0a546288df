"""A whole source in one module: Σ cos θ for a layer of RY gates, by ever longer Taylor series."""

import math

import numpy as np

from qsurrogate._sources.base import Run, Source


class Series(Source):
    name, label = "series", "a series of cosines"
    first_cutoff, last_cutoff = 1.0, 5e-6

    def __init__(self, problem):
        pass

    def first_work(self, points):
        return points

    def run(self, angles, cutoff, work, share):
        count = 1 + round(-2 * math.log10(cutoff))
        terms = [(-(angles**2)) ** k / math.factorial(2 * k) for k in range(count + 1)]
        values, next_term = sum(terms[:-1]), abs(terms[-1])
        losses = next_term.sum(axis=1, keepdims=True)
        return Run(cutoff, values.sum(axis=1, keepdims=True), np.array([losses]), len(angles))

    def errors(self, runs):
        return runs[-1].losses[0]
