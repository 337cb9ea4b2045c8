name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { python: "3.11", lowest: "1" }
          - { python: "3.11", lowest: "" }
          - { python: "3.13", lowest: "" }
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # for the install from git, and the past releases of tests/promises
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: bash .ci/run
        env:
          LOWEST: ${{ matrix.lowest }}

  test:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # tests/promises runs the past releases
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - name: A plain install, from wheels alone, runs the demo
        shell: bash
        run: |
          python -m pip install --only-binary :all: .
          cd "$RUNNER_TEMP"
          spreg-ext demo
          spreg-ext demo --save-data example
      - run: python -m pip install --editable ".[dev]"
      - run: python -m pytest
        env:
          MPLBACKEND: Agg
