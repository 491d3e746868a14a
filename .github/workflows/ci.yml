name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          # .ci/run installs from the checkout's git URL, which needs its history.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the solvers that read SDPA files
        run: sudo apt-get update -qq && sudo apt-get install -y -qq coinor-csdp sdpa
      - run: .ci/run
