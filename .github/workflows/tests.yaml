name: Tests

on:
  workflow_call:
    inputs:
      command:
        type: string
        required: true

permissions:
  contents: read

jobs:
  run:
    runs-on: ubuntu-24.04
    timeout-minutes: 180
    # The rig is written for Debian 12, and its cluster needs root and namespaces of its own.
    container:
      image: node:24-bookworm
      options: --privileged --cgroupns=host
    steps:
      # The upgrade tests build each release from its commit.
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-go@v5
        with:
          go-version-file: rig/programs/go.mod
          cache: false
      - uses: mamba-org/setup-micromamba@v2
        with:
          micromamba-binary-path: /usr/local/bin/micromamba
      - if: endsWith(inputs.command, '-newest')
        uses: actions/cache@v4
        with:
          path: ~/.cache/celery-operator/programs-*
          key: programs-${{ hashFiles('rig/programs/go.mod', 'rig/programs/go.sum') }}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: ${{ inputs.command }}
