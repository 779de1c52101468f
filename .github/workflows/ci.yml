# This workflow has not been run on GitHub. The scripts that it calls have been run locally, but the image has not been built.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.13"
      - run: .ci/run

  lowest:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: .ci/lowest

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: docker build -f docker/Dockerfile -t dolfinx-klshell .
      - name: Run the demo on one and on two ranks, with the kernels of the image
        shell: bash
        run: |
          mkdir out
          run() { docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/out":/data dolfinx-klshell "$@"; }
          run klshell demo --out one | tee log
          run mpirun -n 2 klshell demo --out two | tee -a log
          test -s out/one/report.html
          test "$(grep -c Compiling log)" = 0
