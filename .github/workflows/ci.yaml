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
    uses: ./.github/workflows/tests.yaml
    with:
      command: bash .ci/run

  package:
    if: startsWith(github.ref, 'refs/tags/v')
    uses: ./.github/workflows/tests.yaml
    with:
      command: npm run test:package

  release:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [test, package]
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
