"""Installs each distribution in an empty environment, and runs the README's example there.

Usage: try_dist.py FILE...
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"


def without_rust(path: str) -> str:
    folders = path.split(os.pathsep)
    return os.pathsep.join(
        folder
        for folder in folders
        if not any(shutil.which(tool, path=folder) for tool in ("cargo", "rustc"))
    )


def try_distribution(file: Path, folder: Path) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if file.suffix == ".whl":
        environment["PATH"] = without_rust(environment["PATH"])

    def run(program: str, *arguments: str) -> str:
        command = [str(folder / "env" / "bin" / program), *arguments]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    venv.create(folder / "env", with_pip=True)
    run("pip", "install", "--quiet", "--disable-pip-version-check", shutil.copy(file, folder))
    example = re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[0]
    printed = run("python", "-c", example).splitlines()
    promised = re.findall(r"(?m)^print\(.*\)  # (.*)$", example)
    if printed != promised:
        sys.exit(f"{file.name}: the README's example printed {printed}, and not {promised}")
    print(f"{file.name} installs and runs the example: {run('qsurrogate', '--version').strip()}")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            try_distribution(Path(name), Path(scratch))
