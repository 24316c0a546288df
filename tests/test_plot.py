"""The numbers behind each picture."""

import numpy as np
import pytest
from matplotlib import pyplot

import qsurrogate as qs
from truth import assert_close, random_problem, statevector


@pytest.fixture
def ax():
    figure, axes = pyplot.subplots()
    yield axes
    pyplot.close(figure)


def test_curve(ax):
    problem, t = random_problem(0, 3), np.linspace(-0.5, 0.5, 7)
    s, theta = qs.fit(*problem, method="taylor"), np.outer(t, [1, 2, 0])
    assert qs.plot.curve(s, *problem, path=lambda t: [t, 2 * t, 0], t=t, ax=ax) is ax
    assert_close([line.get_ydata() for line in ax.lines], [statevector(*problem)(theta), s(theta)])
    (band,) = ax.collections
    assert_close(band.get_paths()[0].vertices[:, 1].max(), (s(theta) + s.error_bound(theta)).max())


def test_a_huge_band_still_holds_the_true_curve(ax):
    problem = random_problem(0, 3)
    qs.plot.curve(qs.fit(*problem, method="taylor", order=4), *problem, t=[20, 40, 300], ax=ax)
    assert ax.collections[0].get_paths()[0].contains_point(ax.lines[0].get_xydata()[1])


def test_landscape(ax):
    s = qs.fit(
        lambda x: np.sin(x[:, 2]) + 3 * np.cos(x[:, 1]), num_parameters=3, center=[0, 0, 0.5]
    )
    assert qs.plot.landscape(s, "theta[2]", 0, radius=0.5, ax=ax) is ax
    (filled,) = ax.collections
    assert_close([filled.zmin, filled.zmax], [3, 3 + np.sin(1)])
    assert (ax.get_xlabel(), ax.get_xlim()) == ("theta[2]", (0, 1))


def test_error_by_radius_has_the_slope_of_each_order(ax):
    problem = random_problem(0, 4)
    fits = [qs.fit(*problem, order=order) for order in (1, 2)]
    assert (
        qs.plot.error_by_radius(fits, *problem, radii=[1e-3, 1e-2], num_queries=300, seed=0, ax=ax)
        is ax
    )
    assert_close([np.diff(np.log10(line.get_ydata()))[0] for line in ax.lines], [2, 3], 0.05)


@pytest.mark.parametrize("options", [{"envelope": "dirichlet"}, {"method": "taylor"}])
def test_interactions(options, ax):
    def f(x):
        return 2 * np.sin(x[:, 0]) * np.sin(x[:, 2]) + np.sin(x[:, 1])

    assert qs.plot.interactions(qs.fit(f, num_parameters=3, **options), ax=ax) is ax
    assert_close(ax.images[0].get_array().filled(0), [[2, 0, 2], [0, 1, 0], [2, 0, 2]])
