#!/usr/bin/env bash
# Build the image's test stage, then run the tests and a two-rank demo in it.
#   ENGINE      docker, podman or buildah (default: the first that works)
#   BASE        the base image (default: Debian 13 slim, or else one made with debootstrap)
#   MICROMAMBA  an image with /bin/micromamba (default: its own, or else one made from this machine's)
#   PIP_CERT    a CA bundle for micromamba and pip during the build; it is not kept in the image
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

image=localhost/transport-fem:test
debian=debian:13-slim
bootstrapped=localhost/debian:13
micromamba=docker.io/mambaorg/micromamba:2
wrapped=localhost/micromamba:2
scratch=$(mktemp -d)
container=""

clean_up() {
    [ -z "$container" ] || buildah rm "$container" >/dev/null
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

# buildah is the last resort, so it is set to need no overlay mounts and no container runtime.
works() {
    if [ "$1" = buildah ]; then
        export STORAGE_DRIVER=${STORAGE_DRIVER:-vfs} BUILDAH_ISOLATION=${BUILDAH_ISOLATION:-chroot}
    fi
    "$1" info >/dev/null 2>&1
}

has_image() {
    if [ "$engine" = buildah ]; then
        buildah inspect --type image "$1"
    else
        "$engine" image inspect "$1"
    fi >/dev/null 2>&1
}

image_from_folder() {
    if [ "$engine" = buildah ]; then
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$1" /
        buildah commit --quiet --rm "$container" "$2"
        container=""
    else
        tar -C "$1" -c . | "$engine" import - "$2"
    fi
}

bootstrap() {
    command -v debootstrap >/dev/null && [ "$(id -u)" = 0 ] ||
        fail "$debian cannot be pulled. Set BASE to a Debian 13 image that you have," \
            "or install debootstrap and run this as root to have one made."
    echo "$debian cannot be pulled; making $bootstrapped with debootstrap"
    quietly debootstrap --variant=minbase trixie "$scratch/base" ||
        fail "debootstrap failed, as shown above."
    rm -f "$scratch"/base/var/cache/apt/archives/*.deb
    image_from_folder "$scratch/base" "$bootstrapped"
}

wrap_micromamba() {
    local program
    program=$(type -P micromamba) || fail "$micromamba cannot be pulled. Set MICROMAMBA to an" \
        "image that has /bin/micromamba, or put micromamba on PATH to have one made."
    echo "$micromamba cannot be pulled; making $wrapped from $program"
    install -D "$program" "$scratch/micromamba/bin/micromamba"
    image_from_folder "$scratch/micromamba" "$wrapped"
}

# Sets `found` to the image that was given, the public one, or else the one that a function makes.
find_image() {
    local given=$1 public=$2 own=$3 make_own=$4
    if [ -n "$given" ]; then
        found=$given
    elif has_image "$public"; then
        found=$public
    elif has_image "$own"; then
        found=$own
    elif "$engine" pull "$public"; then
        found=$public
    else
        "$make_own"
        found=$own
    fi
}

inside() {
    echo "== In the container: $*"
    if [ "$engine" = buildah ]; then
        [ -n "$container" ] || container=$(buildah from --pull-never "$image")
        buildah run "$container" -- "$@"
    else
        "$engine" run --rm --shm-size=512m "$image" "$@"
    fi
}

engine=""
for candidate in ${ENGINE:-docker podman buildah}; do
    if works "$candidate"; then
        engine=$candidate
        break
    fi
done
[ -n "$engine" ] || fail "No container engine works (tried: ${ENGINE:-docker, podman, buildah})." \
    "Start Docker, or install another: apt install buildah."

options=(--file docker/Dockerfile --target test --tag "$image")
find_image "${MICROMAMBA:-}" "$micromamba" "$wrapped" wrap_micromamba
options+=(--build-arg "MICROMAMBA=$found")
find_image "${BASE:-}" "$debian" "$bootstrapped" bootstrap
options+=(--build-arg "BASE=$found")
[ -z "${PIP_CERT:-}" ] || options+=(--secret "id=ca,src=$PIP_CERT")
if [ "$engine" = buildah ] && has_image "$image"; then
    # Without shared layers, each superseded image would keep gigabytes.
    buildah rmi "$image" >/dev/null || true
fi
echo "== Building $image on $found with $engine"
"$engine" build "${options[@]}" .

inside mpirun -n 2 python demos/column.py
inside python -m pytest -n 2
echo "The two-rank demo and the tests passed in $image."
