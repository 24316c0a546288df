"""The saved surrogate, as docs/formats.md describes it."""

from __future__ import annotations

import dataclasses
import os
import struct
import zipfile
from itertools import pairwise
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._angles import expression
from .._angles.map import AngleMap
from .._base import checks
from .._base.arrays import Floats, Ints, Lists, joined, offsets
from .._base.memory import fits_memory
from .._base.methods import HIGHEST_TAYLOR_ORDER, method_named
from .._grid.axes import MOST_FREQUENCIES, Axes, Spectrum
from . import archive
from .model import SOURCES, Estimate, Model
from .paths import Paths
from .series import Series
from .spec import Spec

_FORMAT = "qsurrogate"
_VERSION = 3
_DAMAGE = (
    zipfile.BadZipFile,
    struct.error,
    ArithmeticError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def save(model: Model, path: str | os.PathLike[str]) -> None:
    with archive.replacing(path) as file:
        write(model, file)


def write(model: Model, file: IO[bytes]) -> None:
    spec, kinds = model.spec, model.spec.axes.kinds
    arrays: dict[str, NDArray[Any]] = {
        "centers": spec.centers,
        "axis_spectrum": spec.axes.kind_of,
        "spectrum_sizes": np.array([len(kind.frequencies) for kind in kinds], np.int64),
        "frequencies": np.concatenate([np.empty(0), *(kind.frequencies for kind in kinds)]),
        "nodes": np.concatenate([np.empty(0), *(kind.nodes for kind in kinds)]),
    }

    def add_lists(name: str, lists: Lists) -> None:
        arrays[f"{name}_starts"], arrays[f"{name}_items"] = lists

    if model.series:
        arrays["envelopes"] = np.array([series.envelope for series in model.series])
        arrays["offsets"] = np.array([series.offset for series in model.series])
    for index, series in enumerate(model.series):
        for center, polynomial in enumerate(series.polynomials):
            words, arrays[f"coefficients_{index}_{center}"] = polynomial.terms()
            add_lists(f"terms_{index}_{center}", words)
    for index, paths in enumerate(model.paths):
        arrays["rotation_axes"], arrays["rotation_origins"], scales = paths.rotations
        if (scales != 1).any():
            arrays["rotation_scales"] = scales
        blocks = paths.diagram.blocks()
        add_lists(f"diagrams_{index}", joined([block[0] for block in blocks]))
        add_lists(f"roots_{index}", joined([block[1] for block in blocks]))
        arrays[f"weights_{index}"] = np.concatenate([np.empty(0), *(block[2] for block in blocks)])
    if spec.angles is not None:
        add_lists("angle", spec.angles.columns)
        arrays.update(angle_slopes=spec.angles.slopes, angle_offsets=spec.angles.offset)
    if spec.cones is not None:
        add_lists("cone", spec.cones)
    optional = {"norms": spec.norms, "errors": model.errors, "query_of": model.query_of}
    # Only the errors of a split fit need its runs.
    is_split = model.errors is not None and spec.colors is not None
    if is_split:
        optional.update(colors=spec.colors, owners=spec.owners)
    optional.update(costs=spec.costs, estimated_errors=model.estimate and model.estimate.errors)
    arrays.update({name: array for name, array in optional.items() if array is not None})
    is_new = spec.cutoff or (model.estimate and model.estimate.source in SOURCES[3:])
    is_new = is_new or "rotation_scales" in arrays
    header: dict[str, object] = {
        "format": _FORMAT,
        # Earlier releases can open what needs nothing new.
        "version": 3 if is_new else 2 if model.paths or is_split or model.estimate else 1,
        "method": spec.method.name,
        "order": spec.order,
        "parameter_names": list(spec.names),
        "num_queries": model.num_queries,
        "listed": spec.listed,
        "ridge": spec.ridge,
        "expressions": list(spec.angles.curved.items()) if spec.angles is not None else [],
        "arrays": sorted(arrays),
    }
    if model.paths:
        header["exact"] = [paths.is_exact for paths in model.paths]
    if spec.cutoff:
        header["cutoff"] = spec.cutoff
    if model.estimate:
        header.update(estimated_from=model.estimate.source, budget=spec.budget)
    archive.write(file, header, arrays)


def read(file: IO[bytes], source: str) -> Model:
    try:
        reader = archive.Reader(file)
        _expect(reader.header["format"] == _FORMAT, "it has another format")
        version = checks.integer(reader.header["version"], "version", least=1)
        if version <= _VERSION:
            method = method_named(reader.header["method"])
            return (_series_model if method.takes_samples else _paths_model)(reader)
    except _DAMAGE as error:
        raise ValueError(f"{source} is not a saved surrogate, or is damaged: {error}") from error
    raise ValueError(
        f"{source} has format version {version}, but this release reads up to {_VERSION}; "
        "upgrade qsurrogate"
    )


def _expect(condition: object, problem: str) -> None:
    if not condition:
        raise ValueError(problem)


def _floats(reader: archive.Reader, name: str, *shape: int | None) -> Floats:
    return checks.finite_array(reader.array(name, np.float64, *shape), name)


def _indices(reader: archive.Reader, name: str, bound: int, *shape: int | None) -> Ints:
    array = reader.array(name, np.int64, *shape)
    _expect(((array >= 0) & (array < bound)).all(), f"{name} is out of range")
    return array


def _lists(reader: archive.Reader, name: str, bound: int, least: int = 0) -> Lists:
    items = reader.array(f"{name}_items", np.int32, None)
    starts = _indices(reader, f"{name}_starts", len(items) + 1, None)
    rising = starts[0] == 0 and starts[-1] == len(items) and (np.diff(starts) >= 0).all()
    _expect(rising and ((items >= least) & (items < bound)).all(), f"{name} is out of range")
    return starts, items


def _axes(reader: archive.Reader) -> Axes:
    starts = offsets(_indices(reader, "spectrum_sizes", MOST_FREQUENCIES + 1, None))
    frequencies = _floats(reader, "frequencies", starts[-1])
    _expect((frequencies > 0).all(), "a frequency is not positive")
    nodes = _floats(reader, "nodes", 2 * starts[-1])
    kinds = [Spectrum(frequencies[a:b], nodes[2 * a : 2 * b]) for a, b in pairwise(starts)]
    axes = Axes(kinds, _indices(reader, "axis_spectrum", len(kinds), None))
    fits_memory(64 * int(axes.widths.sum()), "its basis", "it cannot be loaded here")
    return axes


def _angles(reader: archive.Reader, count: int, num_parameters: int) -> AngleMap:
    pattern = _lists(reader, "angle", num_parameters)
    slopes = _floats(reader, "angle_slopes", len(pattern[1]))
    _expect(len(pattern[0]) == count + 1, "the angles do not match the axes")
    curved = {
        checks.integer(row, "an angle", most=count - 1): expression.from_json(tree, num_parameters)
        for row, tree in reader.header["expressions"]
    }
    return AngleMap(
        pattern, slopes, num_parameters, _floats(reader, "angle_offsets", count), curved
    )


def _spec(reader: archive.Reader, observables: int) -> Spec:
    header, axes = reader.header, _axes(reader)
    names, present = header["parameter_names"], header["arrays"]
    _expect(isinstance(names, list) and all(type(name) is str for name in names), "bad names")
    method = method_named(header["method"])
    order = checks.integer(header["order"], "order")
    if method.is_power_series:
        _expect(order <= HIGHEST_TAYLOR_ORDER, "the order is too high")
        fits_memory(64 * order * len(axes), "its basis", "it cannot be loaded here")
    angles = _angles(reader, len(axes), len(names)) if "angle_starts" in present else None
    _expect(angles is not None or len(axes) == len(names), "the axes do not match the parameters")
    centers = _floats(reader, "centers", None, len(names))
    _expect(
        len(centers) == 1 or (len(centers) and method.has_kernel), "the number of centres is wrong"
    )
    _expect(type(header["listed"]) is bool, "listed must be true or false")
    _expect(
        observables == 1 or (observables and header["listed"]), "the number of observables is wrong"
    )
    return Spec(
        method=method,
        order=order,
        names=tuple(names),
        axes=axes,
        angles=angles,
        centers=centers,
        cones=_lists(reader, "cone", len(axes)) if "cone_starts" in present else None,
        ridge=checks.magnitude(header["ridge"], "ridge"),
        listed=header["listed"],
        costs=_costs(reader, len(axes)) if "costs" in present else None,
        budget=checks.integer(header.get("budget", 0), "budget", most=2**31),
        cutoff=checks.optional(checks.magnitude, header.get("cutoff"), "cutoff", positive=True),
        norms=_floats(reader, "norms", observables) if "norms" in present else None,
    )


def _costs(reader: archive.Reader, count: int) -> Ints:
    costs = _indices(reader, "costs", 2**31, count)
    _expect(costs.all() and method_named(reader.header["method"]).has_kernel, "bad costs")
    return costs


def _estimate(reader: archive.Reader, observables: int) -> Estimate | None:
    if "estimated_from" not in reader.header:
        return None
    errors = reader.array("estimated_errors", np.float64, observables)
    return Estimate(errors, checks.choice(reader.header["estimated_from"], "its source", SOURCES))


def _with_split(reader: archive.Reader, spec: Spec, observables: int, queries: int) -> Spec:
    starts, items = _lists(reader, "cone", len(spec.axes))
    colors = reader.array("colors", np.int64, len(spec.axes))
    _expect(((colors >= -1) & (colors < len(colors))).all(), "colors is out of range")
    owners = _indices(reader, "owners", observables, len(starts) - 1)
    used = np.unique(colors[items])
    is_valid = (
        np.array_equal(used, np.arange(colors.max(initial=-1) + 1))
        and spec.axes.widths[items].all()
    )
    spec = dataclasses.replace(spec, colors=colors, owners=owners)
    _expect(is_valid and spec.split and spec.split.design.count(queries) == queries, "bad colours")
    return spec


def _paths_model(reader: archive.Reader) -> Model:
    exact = reader.header["exact"]
    _expect(isinstance(exact, list) and all(type(flag) is bool for flag in exact), "bad flags")
    spec, axes = _spec(reader, len(exact)), reader.array("rotation_axes", np.int64, None)
    is_scaled = "rotation_scales" in reader.header["arrays"]
    scales = _floats(reader, "rotation_scales", len(axes)) if is_scaled else np.ones(len(axes))
    rotations, outputs = (axes, _floats(reader, "rotation_origins", len(axes)), scales), []
    for index, is_exact in enumerate(exact):
        node_starts, nodes = _lists(reader, f"diagrams_{index}", 2**31 - 1, 1 - 2**31)
        root_starts, roots = _lists(reader, f"roots_{index}", 2**31 - 1)
        weights = _floats(reader, f"weights_{index}", len(roots))
        spans = zip(pairwise(node_starts), pairwise(root_starts), strict=True)
        blocks = [(nodes[a:b], roots[c:d], weights[c:d]) for (a, b), (c, d) in spans]
        outputs.append(Paths(len(spec.axes), rotations, blocks, is_exact))
    return Model(spec, tuple(outputs), estimate=_estimate(reader, len(outputs)))


def _series_model(reader: archive.Reader) -> Model:
    constants = _floats(reader, "offsets", None)
    spec, present = _spec(reader, len(constants)), reader.header["arrays"]
    envelopes = _floats(reader, "envelopes", len(constants), len(spec.axes))
    outputs = []
    for index, (envelope, offset) in enumerate(zip(envelopes, constants, strict=True)):
        polynomials = []
        for center in range(len(spec.centers)):
            words = _lists(reader, f"terms_{index}_{center}", 2**31 - 1)
            coefficients = _floats(reader, f"coefficients_{index}_{center}", len(words[0]) - 1)
            polynomials.append(spec.polynomial(center, envelope, words, coefficients))
        outputs.append(Series(tuple(polynomials), envelope, float(offset)))
    queries = checks.integer(reader.header["num_queries"], "num_queries")
    errors = query_of = None
    if "colors" in present:
        spec = _with_split(reader, spec, len(outputs), queries)
        errors = reader.array(
            "errors", np.float64, queries, len(reader.array("owners", np.int64, None))
        )
    elif "errors" in present:
        errors = reader.array("errors", np.float64, queries, len(outputs))
        points = queries
        if len(spec.centers) > 1:
            query_of = _indices(reader, "query_of", queries, len(spec.centers), None)
            points = query_of.shape[1]
        _expect(spec.design().count(points) == points, "the errors do not match the grid")
    return Model(spec, tuple(outputs), queries, errors, query_of, _estimate(reader, len(outputs)))
