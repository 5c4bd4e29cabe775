name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      # The tests on real recordings skip here, as those are not in the repository.
      - name: Run the README's test command, with the extended tests
        shell: bash
        run: |
          tests=$(grep -m1 '^python3 .*pytest' README.md | tr -d '\r')
          if [[ $RUNNER_OS == Windows ]]; then
            tests=${tests/python3/python}
            tests=${tests//.venv\/bin/.venv/Scripts}
          fi
          bash -ec "$tests -m 'not slow'"
