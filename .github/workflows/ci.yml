name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    # Ubuntu's Chromium is a snap, and the tests were written against Debian's.
    container:
      image: node:22-bookworm
      options: --init --shm-size=4g
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Add Python, and trust the checkout
        run: |
          apt-get update -qq
          apt-get install -y -qq python3-venv python3-dev
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
      - run: bash .ci/run
