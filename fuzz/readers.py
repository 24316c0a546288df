"""Fuzzes one file reader with atheris. Usage: readers.py READER [libFuzzer options]

A reader may refuse a file with a ValueError that names it. Anything else is a finding.
"""

import contextlib
import io
import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["qsurrogate"]):
    import qsurrogate as qs
    from qsurrogate._cli.readers.observable import read_observable
    from qsurrogate._cli.readers.points import read_points
    from qsurrogate._cli.readers.qasm import program, read_qasm
    from qsurrogate._cli.readers.text import decode

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT / "tests"), str(ROOT / "examples")]
from cli import test_qasm, test_readers  # noqa: E402

# The limit on a program's steps stands for seconds of work, which would look like a hang.
program.MOST_STEPS = 50_000
JOINT = b"\n--member--\n"


def members(path):
    """A saved surrogate without its zip, whose checksums would stop nearly every mutation."""
    with zipfile.ZipFile(path) as archive:
        return JOINT.join(name.encode() + b":" + archive.read(name) for name in archive.namelist())


def load(path):
    data, packed = Path(path).read_bytes(), io.BytesIO()
    if JOINT in data:
        with zipfile.ZipFile(packed, "w") as archive:
            for name, _, content in (member.partition(b":") for member in data.split(JOINT)):
                title = name.decode("ascii", "replace").partition("\0")[0][:99]
                archive.writestr(title or "empty", content)
        Path(path).write_bytes(packed.getvalue())
    s = qs.load(path)
    with contextlib.suppress(ValueError):
        s.gradient([0.1] * s.num_parameters)


saved = sorted((ROOT / "tests" / "fixtures").glob("*.qsur"))
programs = [f"input float a; qubit[3] q; {text}" for text, _ in test_qasm.PROGRAMS]
READERS = {
    "circuit": (
        lambda path: read_qasm(decode(Path(path).read_bytes(), path), path),
        [test_readers.QASM, test_qasm.VERSION_2, *programs],
    ),
    "observable": (
        lambda path: read_observable(path, (3,)),
        [*test_readers.OBSERVABLE_FILES, json.dumps({"XYZ": 1})],
    ),
    "points": (
        lambda path: read_points(path, test_readers.NAMES),
        [*test_readers.POINT_FILES, test_readers.npy(test_readers.POINTS)],
    ),
    "load": (load, [*map(members, saved), *(path.read_bytes() for path in saved)]),
}

read, samples = READERS[sys.argv[1]]
folder = Path(tempfile.mkdtemp())
(folder / "corpus").mkdir()
for index, sample in enumerate(samples):
    (folder / "corpus" / str(index)).write_bytes(
        sample.encode() if isinstance(sample, str) else sample
    )


def try_one(data):
    (folder / "input").write_bytes(data)
    try:
        read(str(folder / "input"))
    except ValueError as error:
        if str(folder / "input") not in str(error):
            raise


warnings.simplefilter("ignore")
atheris.Setup([sys.argv[0], *sys.argv[2:], str(folder / "corpus")], try_one)
atheris.Fuzz()
