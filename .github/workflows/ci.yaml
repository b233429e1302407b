name: CI

on:
  pull_request:
  push:
    branches: [main]
    tags: ["v*"]

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: ${{ github.event_name == 'pull_request' }}

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    # The rig is written for Debian 12, and its cluster needs root and namespaces of its own.
    container:
      image: node:24-bookworm
      options: --privileged --cgroupns=host
    steps:
      # The upgrade tests build the last release from its commit.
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
      - uses: actions/cache@v4
        with:
          path: ~/.cache/celery-operator/programs-*
          key: programs-${{ hashFiles('rig/programs/go.sum', 'rig/programs.ts') }}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: bash .ci/run
      - run: npm run test:package

  release:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: test
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    permissions:
      contents: write
      packages: write
    steps:
      - uses: actions/checkout@v4
      - id: names
        name: Check the tag against the package's version
        run: |
          version=$(jq -r .version package.json)
          test "$GITHUB_REF_NAME" = "v$version"
          echo "version=$version" >> "$GITHUB_OUTPUT"
          echo "image=ghcr.io/${GITHUB_REPOSITORY,,}" >> "$GITHUB_OUTPUT"
      - uses: docker/setup-buildx-action@v3
      - uses: docker/login-action@v3
        with:
          registry: ghcr.io
          username: ${{ github.actor }}
          password: ${{ github.token }}
      - uses: docker/build-push-action@v6
        with:
          context: .
          platforms: linux/amd64,linux/arm64
          push: true
          tags: ${{ steps.names.outputs.image }}:${{ steps.names.outputs.version }}
      - uses: azure/setup-helm@v4
      - name: Package the chart, pointing at that image
        env:
          IMAGE: ${{ steps.names.outputs.image }}
          VERSION: ${{ steps.names.outputs.version }}
          GH_TOKEN: ${{ github.token }}
        run: |
          yq -i '.image.repository = strenv(IMAGE) | .image.tag = strenv(VERSION)' charts/celery-operator/values.yaml
          helm package charts/celery-operator --version "$VERSION" --app-version "$VERSION"
          gh release create "$GITHUB_REF_NAME" "celery-operator-$VERSION.tgz" --generate-notes
