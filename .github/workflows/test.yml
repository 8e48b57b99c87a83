name: test
on: [push, pull_request]
permissions:
  contents: read
jobs:
  tests:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory '*' && bash .ci/run
  image:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - run: container/check.sh
  publish:
    # Needs the repository variables IMAGE and REGISTRY_USER and the secret REGISTRY_TOKEN. REGISTRY is optional.
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [tests, image]
    runs-on: ubuntu-latest
    env:
      IMAGE: ${{ vars.IMAGE }}
    steps:
      - uses: actions/checkout@v4
      - uses: docker/login-action@v3
        with:
          registry: ${{ vars.REGISTRY }}
          username: ${{ vars.REGISTRY_USER }}
          password: ${{ secrets.REGISTRY_TOKEN }}
      - name: Publish the image, if the tag is its version
        run: |
          make image
          version=${GITHUB_REF_NAME#v}
          for tag in "$version" latest; do
            docker tag "bids_psyclass:$version" "${IMAGE:?Set the repository variable IMAGE}:$tag"
            docker push "$IMAGE:$tag"
          done
