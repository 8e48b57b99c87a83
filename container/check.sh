#!/usr/bin/env bash
# Builds the image, and runs the demo and a dataset in it: as a user without an account or a home, with a
# read-only root and input, and without a network. Uses Docker if an engine answers, else Buildah as root.
#
#     container/check.sh [BIDS_DIR]
set -euo pipefail
data=$([ $# = 0 ] || realpath "$1")
cd "$(dirname "$0")/.."
work=$(mktemp -d)
chmod 755 "$work"
mkdir -m 777 "$work/out"

if [ "${ENGINE:-}" != buildah ] && docker info >/dev/null 2>&1; then
    make image
    docker image inspect --format 'Image size: {{.Size}} bytes' bids_psyclass
    app() {
        docker run --rm --user 4321:4321 --read-only --network none \
            --volume "${data:-$work}:/data:ro" --volume "$work/out:/out" bids_psyclass "$@"
    }
else
    export STORAGE_DRIVER=vfs BUILDAH_ISOLATION=chroot
    buildah() { command buildah --root "$work/storage" --runroot "$work/run" "$@"; }
    trap 'buildah rm --all >/dev/null; rm -rf "$work/storage" "$work/run" "$work/base" container/wheels' EXIT
    debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates bookworm "$work/base" \
        ${DEBIAN_MIRROR:-} >/dev/null
    rm -rf "$work"/base/var/cache/apt/* "$work"/base/var/lib/apt/lists/*
    base=$(buildah from scratch)
    buildah add --quiet "$base" "$work/base" /
    buildah config --env PATH=/usr/local/bin:/usr/bin:/bin "$base"
    buildah commit --quiet --rm "$base" localhost/base
    .venv/bin/pip wheel --quiet --wheel-dir container/wheels --constraint constraints.txt '.[all]' setuptools
    buildah bud --pull-never --build-arg BASE=localhost/base --tag bids_psyclass .
    container=$(buildah from --pull-never localhost/bids_psyclass)
    root=$(buildah mount "$container")
    echo "Image size: $(du -sm "$root" | cut -f1) MB"
    # Buildah has no read-only root, so take away every place in it that the user could write to.
    chmod 755 "$root/tmp" "$root/var/tmp"
    offline=$(unshare --net true 2>/dev/null && echo "unshare --net" || true)
    [ -n "$offline" ] || echo "The network cannot be cut off here, so running without one is not checked."
    app() {
        $offline buildah --root "$work/storage" --runroot "$work/run" run --user 4321:4321 --env HOME=/nonexistent \
            --volume "${data:-$work}:/data:ro" --volume "$work/out:/out" "$container" -- /opt/venv/bin/bids_psyclass "$@"
    }
fi

app --demo /out/demo 2>&1 | tee "$work/demo.log"
grep -q "validator found no errors" "$work/demo.log"
test -s "$work/out/demo/out/group/desc-main_report.html"
app /out/demo/bids /out/extras group --participant-label 01 02 04 05 07 08 10 11 13 14 16 17 \
    --ica iclabel --model muchfnet --max-epochs 1 --folds 2
grep -q umap "$work/out/extras/group/desc-main_embedding.tsv"
if [ -n "$data" ]; then
    app /data /out/real group
    test -s "$work/out/real/group/desc-main_report.html"
fi
echo "The image works. Its results are in $work/out."
