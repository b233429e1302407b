name: Nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  long:
    strategy:
      fail-fast: false
      matrix:
        # Every check of the long tier. A test holds this list to test/commands/tiers.ts.
        check:
          - integration
          - operator
          - package
          - docker
          - cluster
          - upgrade
          - soak
          - matrix
          - matrix-newest
          - cluster-newest
          - cluster-oldest
          - cgroup-v2
          - airflow
    uses: ./.github/workflows/tests.yaml
    with:
      command: npm run test:long -- ${{ matrix.check }}
