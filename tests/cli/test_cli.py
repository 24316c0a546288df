import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import qsurrogate as qs
import workloads
from qsurrogate._cli import main
from truth import assert_close, moving, statevector

EXAMPLES = Path(__file__).parents[2] / "examples"
PROBLEM = [EXAMPLES / "paper.qasm", EXAMPLES / "paper.txt"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


def test_fit_eval_and_info(run, rng):
    status, out, err = run(
        "fit", *PROBLEM, "--order", 2, "-o", "model", "--progress", "--checkpoint", "c"
    )
    assert (status, "num queries: 513" in out, "513/513" in err) == (0, True, True)
    theta = moving(rng, 4, 16, 2)
    np.savetxt("points.csv", theta, delimiter=",")
    np.save("points.npy", theta)
    wanted = statevector(*workloads.paper())(theta)
    assert_close(list(map(float, run("eval", "model", "points.csv")[1].splitlines())), wanted)
    assert_close(json.loads(run("eval", "model", "points.npy", "--json")[1]), wanted)
    facts = json.loads(run("info", "model", "--json")[1])
    assert (facts["order"], facts["parameter_names"][10]) == (2, "theta[10]")


def test_options_reach_the_fit(run):
    Path("center.csv").write_text(",".join(["0.25"] * 16))
    run("fit", *PROBLEM, "--order", 1, "--center", "center.csv", "--envelope", 0.5, "-o", "model")
    s = qs.load("model")
    assert (s.center.tolist(), s.envelope.tolist()) == ([0.25] * 16, [0.5] * 16)


def test_a_dry_run_points_to_a_split_that_is_far_cheaper(run):
    Path("c").write_text("input array[float, 9] t; qubit[9] q; for int i in [0:8] rx(t[i]) q[i];")
    Path("o").write_text(" + ".join(f"Z{qubit}" for qubit in range(9)))
    assert run("fit", "c", "o", "--dry-run")[2] == "note: --split would take 3 queries\n"
    assert not run("fit", "c", "o", "--dry-run", "--split")[2]


def test_a_dry_run_writes_nothing(run):
    out = run(
        "fit",
        *PROBLEM,
        "--order",
        4,
        "--method",
        "taylor",
        "--dry-run",
        "--json",
        "-o",
        "m",
        "--checkpoint",
        "c",
    )[1]
    assert json.loads(out)["num_queries"] == 41_449
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", *PROBLEM], "give -o MODEL"),
        (["fit", *PROBLEM, "-o", "no/folder"], "folder does not exist"),
        (["fit", *PROBLEM, "-o", "c", "--checkpoint", "c"], "would be overwritten"),
        (["fit", *PROBLEM, "-o", "m", "--order", -1], "order must be at least 0"),
        (["fit", *PROBLEM, "-o", "m", "--max-queries", 9], "513 points"),
        (["fit", *PROBLEM[::-1], "-o", "m"], "paper.txt, line"),
        (["info", "missing"], "does not exist"),
        (["eval", *PROBLEM], "not a saved surrogate"),
        (["plot", "error", PROBLEM[0], "-o", "p.png"], "needs --truth"),
    ],
)
def test_errors_are_one_line(arguments, message, run):
    status, out, err = run(*arguments)
    assert status != 0
    assert (out, len(err.splitlines())) == ("", 1)
    assert err.startswith("error: ")
    assert message in err


def test_names_stay_text(run):
    from qiskit.circuit import Parameter, QuantumCircuit

    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("a"), 0)
    circuit.rx(Parameter("z\x1b[31m"), 0)
    circuit.ry(Parameter("$\\bad{$"), 0)
    qs.fit(circuit, "Z").save("model")
    assert "\\x1b[31m" in run("info", "model")[1]
    assert run("plot", "landscape", "model", "-o", "picture.png")[0] == 0


@pytest.mark.parametrize("kind", ["curve", "landscape", "error", "interactions"])
def test_plot(kind, run):
    run("fit", *PROBLEM, "-o", "model")
    truth = ["--truth", *PROBLEM] if kind in ("curve", "error") else []
    assert run("plot", kind, "model", "-o", "picture.png", *truth) == (0, "", "")
    assert imread("picture.png").std() > 0.05


def test_the_installed_command():
    command = Path(sys.executable).with_name("qsurrogate")
    done = subprocess.run([command, "info", PROBLEM[1]], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
