"""Turns measured times into the figures and notes of the report."""

import statistics

LADDER = [step * 10.0**-power for power in range(4, 12) for step in (7, 5, 3, 2, 1.5, 1)]
"""The cutoffs to try, until one reaches the error."""


def times(ours, theirs):
    def text(seconds):
        factor, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
        return f"{float(f'{seconds * factor:.3g}'):g} {unit}"

    return f"{text(ours)} against {text(theirs)}"


def scaling(one, two):
    """The median speed-up over turns, and a note with that of the best times.

    The best times favour one core, which needs only one of two to be undisturbed.
    The median suits jobs of seconds, for which a shared host seldom leaves two cores undisturbed.
    """
    ratios = [a / b for a, b in zip(one, two, strict=True)]
    typical = times(statistics.median(two), statistics.median(one))
    spread = f"turns give {min(ratios):.2f} to {max(ratios):.2f}"
    return statistics.median(ratios), f"{typical}; {spread}, best times {min(one) / min(two):.2f}"
