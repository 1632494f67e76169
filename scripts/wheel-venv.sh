#!/usr/bin/env bash
# Create a virtual environment that the DOLFINx wheel can be installed into, and can compile in.
# Usage: [PYTHON=/path/to/python] wheel-venv.sh FOLDER
set -euo pipefail
source "$(dirname "$0")/common.sh"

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
    has_headers "$1" || fail "The headers of $1 are missing, and DOLFINx needs them." \
        "Install them: apt install python$(version_of "$1")-dev, or dnf install python3-devel."
    echo '#include <math.h>' | $compiler -E - >/dev/null 2>&1 ||
        fail "No working C compiler was found ($compiler), and forms and kernels need one." \
            "Install one: apt install gcc libc6-dev, or dnf install gcc."
}

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "The DOLFINx wheel serves Linux x86_64 only, and this is $(uname -sm)." \
        "Install micromamba, mamba or conda, or use the container: see docs/install.md."
python=$(find_python)
[ -n "$python" ] || fail "No Python of 3.12 or newer was found${PYTHON:+ at $PYTHON}." \
    "Install micromamba, mamba or conda, which bring their own; or install one (apt install" \
    "python3-venv python3-dev on Debian 13 or Ubuntu 24.04), or name it with PYTHON=/path/to/python."
has_venv "$python" || fail "$python has no venv module." \
    "Install it: apt install python$(version_of "$python")-venv."
check_tools "$python"
"$python" -m venv "$1"
