name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: rustup component add clippy rustfmt
      - run: .ci/run

  further-checks:
    strategy:
      fail-fast: false
      matrix:
        target: [test-lowest, test-frameworks, docs, dist]
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make ${{ matrix.target }}

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, ubuntu-24.04-arm, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Test the core on this machine's instruction sets
        run: cargo test --locked -p qsurrogate-core
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --locked --out dist
          manylinux: auto
      - name: Install the wheel and run the demo
        shell: bash
        env:
          PYTHONUTF8: "1"
        run: |
          python -m pip install dist/*.whl
          qsurrogate fit examples/paper.qasm examples/paper.txt --order 3 -o paper.qsur
          python examples/demo.py paper.qsur
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ matrix.os }}
          path: dist/*.whl
