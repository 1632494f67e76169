#!/usr/bin/env bash
# Install the last commit as a wheel, as an sdist and from its git URL, each with the `binary`
# extra into an empty environment outside the checkout, and run a case there on one and two ranks.
# Usage: install-test.sh [wheel] [sdist] [git]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
[ $# -gt 0 ] || set -- wheel sdist git

install_into() {
    bash "$root/scripts/wheel-venv.sh" "$1"
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check \
        --constraint "$root/constraints.txt" "$2"
}

echo "== Building the wheel and the sdist"
git clone --quiet "$root" "$scratch/source"
install_into "$scratch/builder" build
"$scratch/builder/bin/python" -m build --outdir "$scratch/dist" "$scratch/source" \
    >"$scratch/build.log" 2>&1 || { cat "$scratch/build.log"; exit 1; }

for kind in "$@"; do
    case $kind in
        wheel) requirement="$(echo "$scratch"/dist/*.whl)[binary]" ;;
        sdist) requirement="$(echo "$scratch"/dist/*.tar.gz)[binary]" ;;
        # The pip that comes with early Python 3.12 refuses a URL without a host.
        git) requirement="transport-fem[binary] @ git+file://localhost$scratch/source" ;;
        *) echo "install-test: \"$kind\" is not known. Give wheel, sdist or git." >&2; exit 2 ;;
    esac
    echo "== Installing from $kind"
    mkdir "$scratch/$kind"
    install_into "$scratch/$kind/env" "$requirement"
    (
        cd "$scratch/$kind"
        export PATH=$PWD/env/bin:$PATH XDG_CACHE_HOME=$PWD/cache
        test -f env/lib/python*/site-packages/transport_fem/py.typed
        transport-fem new breakthrough
        # Two ranks first, so that they meet the empty cache.
        mpirun -n 2 transport-fem run breakthrough.toml --out ranks-2
        transport-fem run breakthrough.toml --out ranks-1
        for ranks in 1 2; do
            test -s "ranks-$ranks/outlet.csv"
            grep -Eq "\"ranks\": *$ranks" "ranks-$ranks/summary.json"
        done
    )
    rm -rf "${scratch:?}/$kind"
done
echo "Each install ran on one and two ranks: $*"
