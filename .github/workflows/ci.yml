# It publishes nothing: the wheels are kept only as artifacts of the run.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.14"]
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # plyvel has no wheel for the newest Python, and is built against this.
      - run: sudo apt-get update -qq && sudo apt-get install -qq --yes libleveldb-dev
      - run: .ci/run

  store:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-latest, compiled: "True" }
          - { os: windows-latest, compiled: "False" }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install --editable . pytest pytest-timeout hypothesis
      - run: python -c "import lsmkv; assert lsmkv.compiled is ${{ matrix.compiled }}"
      - run: python -m tests.portable

  wheels:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install build "cibuildwheel>=3.2,<4"
      - run: python -m cibuildwheel --output-dir dist
      - run: python -m build --sdist
        if: runner.os == 'Linux'
      - uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.os }}
          path: dist/
