name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      # On Linux, PyTorch comes with several GB of CUDA libraries, so EZyRB's test runs on macOS.
      - run: bash .ci/run
        env:
          SKIP_EZYRB: ${{ runner.os == 'Linux' && '1' || '' }}
