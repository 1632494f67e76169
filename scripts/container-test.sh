#!/usr/bin/env bash
# Build the image's test stage, then run the tests and a two-rank demo in it.
#   ENGINE    docker, podman or buildah (default: the first that works)
#   BASE      the base image (default: Debian 13 slim, or else one made with debootstrap)
#   PIP_CERT  a CA bundle for pip to use during the build; it is not kept in the image
set -euo pipefail
cd "$(dirname "$0")/.."

image=localhost/transport-fem:test
debian=debian:13-slim
bootstrapped=localhost/debian:13
scratch=$(mktemp -d)
container=""

clean_up() {
    [ -z "$container" ] || buildah rm "$container" >/dev/null
    rm -rf --one-file-system "$scratch"
}
trap clean_up EXIT

fail() {
    echo "container-test: $*" >&2
    exit 1
}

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

bootstrap() {
    command -v debootstrap >/dev/null && [ "$(id -u)" = 0 ] ||
        fail "$debian cannot be pulled. Set BASE to a Debian 13 image that you have," \
            "or install debootstrap and run this as root to have one made."
    echo "$debian cannot be pulled; making $bootstrapped with debootstrap"
    debootstrap --variant=minbase trixie "$scratch/base" >"$scratch/log" 2>&1 ||
        fail "debootstrap failed: $(tail -n 5 "$scratch/log")"
    rm -f "$scratch"/base/var/cache/apt/archives/*.deb
    if [ "$engine" = buildah ]; then
        container=$(buildah from scratch)
        buildah add --quiet "$container" "$scratch/base" /
        buildah commit --quiet --rm "$container" "$bootstrapped"
        container=""
    else
        tar -C "$scratch/base" -c . | "$engine" import - "$bootstrapped"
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

if [ -n "${BASE:-}" ]; then
    base=$BASE
elif has_image "$debian"; then
    base=$debian
elif has_image "$bootstrapped"; then
    base=$bootstrapped
elif "$engine" pull "$debian"; then
    base=$debian
else
    bootstrap
    base=$bootstrapped
fi

options=(--file docker/Dockerfile --target test --build-arg "BASE=$base" --tag "$image")
[ -z "${PIP_CERT:-}" ] || options+=(--secret "id=ca,src=$PIP_CERT")
if [ "$engine" = buildah ] && has_image "$image"; then
    # Without shared layers, each superseded image would keep gigabytes.
    buildah rmi "$image" >/dev/null || true
fi
echo "== Building $image on $base with $engine"
"$engine" build "${options[@]}" .

inside mpirun -n 2 python demos/column.py
inside python -m pytest -n 2
echo "The two-rank demo and the tests passed in $image."
