"""The saved surrogate. docs/formats.md describes its header, and these are its arrays.

Numbers are little-endian float64, and indices int64. A ragged list ``x`` is stored like a CSR
pattern, as ``x_starts`` and the int32 array ``x_items``.

- ``centers``: (centres, parameters).
- ``radii``: if it was fitted for a box, the half-width for each parameter.
- ``output_shape``: for lists of both, the numbers of circuits and of observables. Outputs are
  numbered through the observables of each circuit.
- ``spectrum_sizes``, ``frequencies``, ``nodes``: for each distinct spectrum its R, its R
  frequencies and its 2R nodes.
- ``axis_spectrum``: the spectrum of each axis.
- ``envelopes``, ``offsets``: for each observable, λ of each axis and an added constant.
- ``terms_k_c`` (ragged), ``coefficients_k_c``: the letters and coefficient of each term, for
  observable k and centre c.
- ``angle`` (ragged), ``angle_slopes``, ``angle_offsets``: gate axes only, the affine map from
  parameters to axes.
- ``cone`` (ragged): if pruned, the axes of each light cone.
- ``norms``: for a circuit, the sum of each observable's absolute coefficients.
- ``estimated_errors``: with an estimate, one for each observable.
- ``costs``: for samples in unequal radii, what each axis uses of ``budget``.
- ``colors``, ``owners``: if split and noisy, the colour of each axis, and the observable of each
  cone. ``errors`` then has a column for each cone.
- ``errors``, ``query_of``: if noisy, each query's standard errors, and with several centres the
  query at each grid point.

A term is a product of basis functions, called *letters*. They are numbered through the axes in
order, with t the distance from the centre. A trigonometric axis has sin ωt and 1 − cos ωt for each
frequency in turn, and gives a term without any of them the factor 1 − λ·mean(1 − cos ωt). A Taylor
axis has tᵖ/p! for p from 1 to the order. The surrogate is the offset plus the sum of all terms of
all centres.

Paths have these arrays in place of envelopes, offsets, terms and coefficients:

- ``rotation_axes``, ``rotation_origins``: a rotation turns by its axis minus its origin. The axis
  −1 counts as 0.
- ``rotation_scales``: only with noise, a factor on both the cosine and the sine. It is 1 for a
  rotation with an axis.
- ``diagrams_k`` (ragged): a row for each block of observable k, with three numbers for each node:
  its rotation, a and b.
- ``roots_k`` (ragged), ``weights_k``: the nodes of each block that are summed, and their weights.

Within a block, node 0 is the number 0 and node 1 the number 1, and those listed count from 2. A
node is cos · (node a) + sin · (node b), with a minus sign if b is negative. Both children come
before it.

Amplitudes have these instead. The state starts as 1 in slot 0, and is 0 elsewhere.

- ``pairs`` (ragged): for each axis in turn, the slots (a, b) that it takes to
  (a cos − b sin, b cos + a sin).
- ``entries`` (ragged), ``entry_values``: for each observable, pairs of slots and a factor for each.
  The value is the sum of those products.

A polynomial has no spectra, and these arrays in place of those four:

- ``scales``: for each parameter, the half-width of the box, or 0 if the polynomial does not hold
  it.
- ``degrees``: (terms, parameters that it holds). Degree k is the factor √(2k + 1) Pₖ(t / scale),
  with Pₖ Legendre's polynomial.
- ``coefficients``: (terms, outputs).
- ``units``, ``errors``: if noisy, t / scale at each query, and its standard errors.
"""

from __future__ import annotations

import dataclasses
import functools
import os
import struct
import zipfile
from typing import IO, Any

import numpy as np

from .._angles import expression
from .._angles.map import AngleMap
from .._base import checks
from .._base.methods import AMPLITUDES, PATHS, POLYNOMIAL, TAYLOR, TRIG, Method, method_named
from . import archive, migration
from .amplitudes import AmplitudesModel
from .archive import Reader, expect
from .model import Estimate, Model
from .paths import PathsModel
from .polynomial import PolynomialModel
from .sampled import SeriesModel

_FORMAT = "qsurrogate"
_VERSION = 5
_KINDS: dict[Method, type[Model]] = {
    TRIG: SeriesModel,
    TAYLOR: SeriesModel,
    PATHS: PathsModel,
    AMPLITUDES: AmplitudesModel,
    POLYNOMIAL: PolynomialModel,
}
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
    spec, contents = model.spec, archive.Contents()
    contents.add(centers=spec.centers, norms=spec.norms)
    shape = np.array(spec.output_shape) if len(spec.output_shape) > 1 else None
    contents.add(radii=model.radii, output_shape=shape)
    if spec.angles is not None:
        contents.add_lists("angle", spec.angles.columns)
        contents.add(angle_slopes=spec.angles.slopes, angle_offsets=spec.angles.offset)
    if model.estimate is not None:
        contents.add(estimated_errors=model.estimate.errors)
        contents.header["estimated_from"] = model.estimate.source
    contents.header.update({"declared_order": model.declared} if model.declared else {})
    model.store(contents)
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "method": spec.method.name,
        "order": spec.order,
        "parameter_names": list(spec.names),
        "num_queries": model.num_queries,
        "listed": bool(spec.output_shape),
        "expressions": list(spec.angles.curved.items()) if spec.angles is not None else [],
        "arrays": sorted(contents.arrays),
    }
    archive.write(file, header | contents.header, contents.arrays)


def read(file: IO[bytes], source: str) -> Model:
    try:
        reader = Reader(file)
        expect(reader.header["format"] == _FORMAT, "it has another format")
        version = checks.integer(reader.header["version"], "version", least=1)
        if version <= _VERSION:
            reader.header = migration.upgraded(reader.header)
            return _model(reader, method_named(reader.header["method"]))
    except _DAMAGE as error:
        raise ValueError(f"{source} is not a saved surrogate, or is damaged: {error}") from error
    raise ValueError(
        f"{source} has format version {version}, but this release reads up to {_VERSION}; "
        "upgrade qsurrogate"
    )


def _model(reader: Reader, method: Method) -> Model:
    model = _KINDS[method].read(reader, method, functools.partial(_spec_fields, reader, method))
    spec, header, estimate, radii = model.spec, reader.header, None, None
    if "estimated_from" in header:
        errors = reader.array("estimated_errors", np.float64, spec.num_outputs)
        estimate = Estimate(errors, header["estimated_from"])
        expect(type(estimate.source) is str and estimate.source.isprintable(), "bad source")
    if "radii" in reader:
        radii = checks.radii(reader.floats("radii", len(spec.names)), spec.names)
    queries = checks.integer(header["num_queries"], "num_queries")
    declared = tuple(header.get("declared_order", ()))
    expect(not declared or sorted(declared) == sorted(spec.names), "bad declared names")
    return dataclasses.replace(
        model, num_queries=queries, estimate=estimate, radii=radii, declared=declared
    )


def _spec_fields(reader: Reader, method: Method, outputs: int) -> dict[str, Any]:
    names, is_listed = reader.header["parameter_names"], reader.header["listed"]
    expect(isinstance(names, list) and all(type(name) is str for name in names), "bad names")
    centers = reader.floats("centers", None, len(names))
    count = len(centers)
    expect(count == 1 or (count and method.has_kernel), "the number of centres is wrong")
    expect(type(is_listed) is bool, "listed must be true or false")
    expect(outputs == 1 or (outputs and is_listed), "the number of observables is wrong")
    shape: tuple[int, ...] = (outputs,) * is_listed
    if "output_shape" in reader:
        shape = tuple(reader.indices("output_shape", outputs + 1, 2).tolist())
        expect(shape[0] * shape[1] == outputs, "output_shape does not match the outputs")
    return {
        "method": method,
        "order": checks.integer(reader.header["order"], "order"),
        "names": tuple(names),
        "angles": _angles(reader, len(names)) if "angle_starts" in reader else None,
        "centers": centers,
        "output_shape": shape,
        "norms": reader.floats("norms", outputs) if "norms" in reader else None,
    }


def _angles(reader: Reader, num_parameters: int) -> AngleMap:
    pattern = reader.lists("angle", num_parameters)
    count, slopes = len(pattern[0]) - 1, reader.floats("angle_slopes", len(pattern[1]))
    curved = {
        checks.integer(row, "an angle", most=count - 1): expression.from_json(tree, num_parameters)
        for row, tree in reader.header["expressions"]
    }
    return AngleMap(pattern, slopes, num_parameters, reader.floats("angle_offsets", count), curved)
