#!/usr/bin/env bash
# Install the last commit into empty environments outside the checkout, and run a salt gradient in
# each, on one rank and on two.
# Usage: install-test.sh [SOURCE:DOLFINX ...]
#   SOURCE   wheel, sdist or git
#   DOLFINX  conda-forge, by following the advice that the package prints without a DOLFINx; or
#            binary, by the extra of that name; or
#            lowest, which is binary with Python 3.12 and every lower bound of pyproject.toml, and
#            also runs the tests that lean most on other libraries
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
source "$root/scripts/common.sh"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH
[ $# -gt 0 ] ||
    set -- wheel:conda-forge git:conda-forge wheel:binary sdist:binary git:binary sdist:lowest

install_into() {
    bash "$root/scripts/wheel-venv.sh" "$1"
    quietly "$1/bin/python" -m pip install --quiet --constraint "$root/constraints.txt" "$2"
}

install_lowest_into() {
    local pip=("$1/bin/python" -m pip install --quiet --constraint "$scratch/lowest.txt")
    bash "$root/scripts/wheel-venv.sh" "$1"
    [[ $("$1/bin/python" --version) == "Python 3.12."* ]] ||
        fail "The lower bounds need Python 3.12. Name it with PYTHON=/path/to/python."
    "$1/bin/python" "$root/scripts/lower_bounds.py" "$scratch/source/pyproject.toml" \
        >"$scratch/lowest.txt"
    quietly "${pip[@]}" setuptools
    quietly "${pip[@]}" --no-build-isolation "$2"
}

test_libraries() {
    local name files=()
    for name in dependencies case_files command_line fitting fonts kernels least_squares mesh_files \
        mesh_formats rasters report result_files table_exports tables units data_units \
        species_units unit_spellings; do
        files+=("$scratch/source/tests/"*"/test_$name.py")
    done
    pytest --quiet --disable-warnings "${files[@]}"
}

# The examples, the C sources, and the report's templates, scripts and their licence are no Python.
check_wheel() {
    local held missing
    held=$("$scratch/builder/bin/python" -m zipfile --list "$scratch"/dist/*.whl | cut -d ' ' -f 1)
    missing=$(git -C "$scratch/source" ls-files transport_fem forms ':!transport_fem/forms' |
        sed 's|^forms/|transport_fem/&|' | grep -vxF "$held" || true)
    [ -z "$missing" ] || fail "The wheel lacks these files. Add them to package-data:" $missing
    grep -q 'licenses/COPYING.LESSER$' <<<"$held" || fail "The wheel lacks the project's licence."
    grep -qi '^transport_fem/report/page/.*licen[cs]e' <<<"$held" ||
        fail "The wheel lacks the licence of the report's scripts."
}

follow_advice() {
    local advice commands
    # The advice puts its environment into the home folder.
    advice=$(HOME=$PWD transport-fem run load-wash-elute.toml 2>&1) && fail "It ran without DOLFINx."
    echo "$advice"
    commands=$(sed -n '/from conda-forge:$/,/^Repeat/s/^    //p' <<<"$advice")
    [ -n "$commands" ] || fail "DOLFINx from conda-forge needs micromamba, mamba or conda."
    eval "$commands" >advice.log 2>&1
}

run_case() {
    local ranks
    # Two ranks first, so that they meet the empty cache.
    quietly mpirun -n 2 transport-fem run load-wash-elute.toml --out ranks-2
    quietly transport-fem run load-wash-elute.toml --out ranks-1
    for ranks in 1 2; do
        grep -Eq "\"ranks\": *$ranks" "ranks-$ranks/summary.json" || fail "$ranks ranks did not run."
        grep -q '</html>' "ranks-$ranks/report.html" || fail "$ranks ranks wrote no report."
    done
}

echo "== Building the wheel and the sdist"
git clone --quiet "$root" "$scratch/source"
install_into "$scratch/builder" build
quietly "$scratch/builder/bin/python" -m build --outdir "$scratch/dist" "$scratch/source"
check_wheel

for way in "$@"; do
    case $way in
        *:conda-forge) extra="" ;;
        *:binary) extra="[binary]" ;;
        *:lowest) extra="[binary,test]" ;;
        *) fail "\"$way\" is not known. End it with :conda-forge, :binary or :lowest." ;;
    esac
    case $way in
        wheel:*) requirement="$(echo "$scratch"/dist/*.whl)$extra" ;;
        sdist:*) requirement="$(echo "$scratch"/dist/*.tar.gz)$extra" ;;
        # The pip that comes with early Python 3.12 refuses a URL without a host.
        git:*) requirement="transport-fem$extra @ git+file://localhost$scratch/source" ;;
        *) fail "\"$way\" is not known. Start it with wheel, sdist or git." ;;
    esac
    echo "== Installing $way"
    mkdir "$scratch/work"
    case $way in
        *:lowest) install_lowest_into "$scratch/work/env" "$requirement" ;;
        *) install_into "$scratch/work/env" "$requirement" ;;
    esac
    (
        cd "$scratch/work"
        trap '[ ! -f advice.log ] || cat advice.log >&2' EXIT
        export PATH=$PWD/env/bin:$PATH XDG_CACHE_HOME=$PWD/cache
        quietly transport-fem new load-wash-elute
        [ -n "$extra" ] || { follow_advice; rm advice.log; }
        run_case
        [[ $way != *:lowest ]] || test_libraries
    )
    rm -rf "${scratch:?}/work"
done
echo "Each install ran and wrote its report, on one rank and on two: $*"
