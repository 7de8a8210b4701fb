name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-latest
    container:
      image: python:3.11-bookworm # .ci/run installs Debian's packages
      options: --init # reaps the servers that tests stop
    timeout-minutes: 180 # more than the limits in .ci/run add up to
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # a shallow clone is no git URL to install from
      - run: git config --global --add safe.directory "$PWD"
      - uses: mamba-org/setup-micromamba@v3 # for MinIO and Kubernetes
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
          init-shell: none
      - run: .ci/run
