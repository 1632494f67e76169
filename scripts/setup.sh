#!/usr/bin/env bash
# Create .venv and install the package into it, unless that has been done already.
# Usage: [PYTHON=/path/to/python] setup.sh [EXTRA ...]
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
    echo "setup: $*" >&2
    exit 1
}

new_enough() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

has_venv() {
    "$1" -c 'import ensurepip, venv' >/dev/null 2>&1
}

has_headers() {
    [ -f "$("$1" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ]
}

version_of() {
    "$1" -c 'import sys; print("%d.%d" % sys.version_info[:2])'
}

# The versions that the pins are tested on come first. pyenv's shims fail unless their version
# is selected, so its installations are listed too.
candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    for name in python3.12 python3.13 python3 python3.14 python; do
        type -aP "$name" || true
        printf '%s\n' "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/*/bin/"$name"
    done
}

# The first complete Python, or else the first that is new enough.
find_python() {
    local candidate incomplete=""
    while IFS= read -r candidate; do
        new_enough "$candidate" || continue
        if has_venv "$candidate" && has_headers "$candidate"; then
            echo "$candidate"
            return
        fi
        incomplete=${incomplete:-$candidate}
    done <<<"$(candidates)"
    echo "$incomplete"
}

check_tools() {
    local compiler=${CC:-cc}
    has_headers "$1" || fail "The headers of $1 are missing, and forms are compiled against them." \
        "Install them: apt install python$(version_of "$1")-dev, or dnf install python3-devel."
    echo '#include <math.h>' | $compiler -E - >/dev/null 2>&1 ||
        fail "No working C compiler was found ($compiler), and forms are compiled when first used." \
            "Install one: apt install gcc libc6-dev, or dnf install gcc."
}

create_environment() {
    local python
    [ "$(uname -sm)" = "Linux x86_64" ] ||
        fail "The DOLFINx wheel serves Linux x86_64 only, and this is $(uname -sm)." \
            "Install from conda-forge or use the container: see docs/install.md."
    python=$(find_python)
    [ -n "$python" ] || fail "No Python of 3.12 or newer was found${PYTHON:+ at $PYTHON}." \
        "Install one (apt install python3-venv python3-dev on Debian 13 or Ubuntu 24.04," \
        "or pyenv install 3.13), or name it: make setup PYTHON=/path/to/python."
    has_venv "$python" || fail "$python has no venv module." \
        "Install it: apt install python$(version_of "$python")-venv."
    check_tools "$python"
    echo "Creating .venv with Python $(version_of "$python")"
    "$python" -m venv .venv
}

# Each set of extras has a stamp, which changes with the requirements and the checkout's place.
extras=$(IFS=,; echo "binary,test,lint${*:+,$*}")
stamp=.venv/installed-$extras
wanted=$({ pwd -P; cat pyproject.toml constraints.txt; } | cksum)

if new_enough .venv/bin/python && [ -e .venv/bin/pip ]; then
    [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0
    .venv/bin/pip --version >/dev/null 2>&1 ||
        fail ".venv was made in another folder. Remove it and run this again."
    check_tools .venv/bin/python
elif [ -L .venv/bin/python ] && ! new_enough .venv/bin/python; then
    fail "The Python in .venv is gone or older than 3.12. Remove .venv and run this again."
else
    create_environment
fi

echo "Installing transport-fem[$extras] into .venv"
.venv/bin/python -m pip install --quiet --disable-pip-version-check \
    --constraint constraints.txt --editable ".[$extras]" ||
    fail "pip failed, as shown above. Check the network, or see docs/install.md for other ways."
echo "$wanted" >"$stamp"
