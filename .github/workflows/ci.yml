name: CI
on: [push, pull_request]
permissions:
  contents: read
jobs:
  ci:
    runs-on: ubuntu-latest
    container: python:3.11  # Debian, as root, which is how .ci/run installs Chromium and LaTeX
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: bash .ci/run
  laptops:  # a short check that it installs, compiles, computes the stored numbers and reads files
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install --editable ".[test]"
      - run: sgdip check --quick
      - run: sgdip run table1 --out build/table1
      - run: sgdip solve tests/data/octave_v7.mat --method cgls --out build/solved
      - run: pytest -q -n auto tests/common tests/formats/test_text_tables.py tests/formats/test_netcdf.py
