#!/usr/bin/env bash
# Create .venv and install the package into it, unless that has been done already.
# Usage: setup.sh [EXTRA ...]
#        setup.sh --modflow    installs MODFLOW 6 and FloPy into .venv/modflow instead
#        setup.sh --cadet-process    installs CADET-Process into .venv/cadet-process instead
#   DOLFINX  conda-forge or wheel (default: conda-forge, if micromamba, mamba or conda is there)
#   PYTHON   the Python to install the wheel for; naming one asks for the wheel
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/common.sh

# In a shell that they have set up, these are functions, and a variable names the program.
find_conda() {
    local candidate
    for candidate in micromamba mamba "${MAMBA_EXE:-}" conda "${CONDA_EXE:-}"; do
        [ -z "$candidate" ] || ! type -P "$candidate" || return 0
    done
}

# Usage: conda_forge create|install FOLDER PACKAGE ...
conda_forge() {
    quietly "$conda" "$1" --yes --quiet --prefix "$PWD/$2" --override-channels \
        --channel conda-forge "${@:3}" ||
        fail "$(basename "$conda") failed, as shown above. Check the network; or remove $2 and" \
            "run this again, or see docs/install.md for other ways."
}

from_conda_forge() {
    local wanted packages action=create
    wanted=$(cksum <environment.yml)
    [ "$(cat .venv/installed-environment 2>/dev/null)" != "$wanted" ] || return 0
    [ -n "$conda" ] || fail "DOLFINx from conda-forge needs micromamba, mamba or conda, and none" \
        "is on PATH. Install one, or remove .venv and run make DOLFINX=wheel."
    [ ! -d .venv/conda-meta ] || action=install
    echo "Installing DOLFINx from conda-forge into .venv, with $(basename "$conda")"
    # Named one by one, since only so do all three programs leave out the user's own channels.
    read -ra packages <<<"$(sed -n '/^dependencies:/,$s/^ *- //p' environment.yml | tr '\n' ' ')"
    conda_forge "$action" .venv "${packages[@]}"
    echo "$wanted" >.venv/installed-environment
}

# A conda environment has no bin/activate of its own. The path in it must be absolute, or the
# commands are lost at the first cd.
write_activation_scripts() {
    .venv/bin/python -c 'import os, venv
builder = venv.EnvBuilder()
builder.setup_scripts(builder.ensure_directories(os.path.abspath(".venv")))'
}

from_wheel() {
    local cure="" origin="DOLFINx comes from a third party's wheel, not FEniCS's own build on conda-forge"
    if [ -z "$asked" ] && [ -z "$conda" ]; then
        cure=": there is no micromamba, mamba or conda"
    elif [ -z "$asked" ]; then
        cure=": remove .venv to change that"
    fi
    echo "$origin$cure."
    [ -e .venv/bin/pip ] || bash scripts/wheel-venv.sh .venv
}

conda=$(find_conda)
if [ "${1:-}" = --modflow ]; then
    [ ! -x .venv/modflow/bin/mf6 ] || exit 0
    [ -n "$conda" ] || fail "MODFLOW 6 comes from conda-forge, which needs micromamba, mamba or conda."
    echo "Installing MODFLOW 6 from conda-forge into .venv/modflow"
    conda_forge create .venv/modflow modflow6=6.8.1 flopy=3.11.0 scipy
    exit
fi
if [ "${1:-}" = --cadet-process ]; then
    peer=.venv/cadet-process
    [ ! -e $peer/installed ] || exit 0
    [ -n "$conda" ] || fail "CADET-Core comes from conda-forge, which needs micromamba, mamba or conda."
    echo "Installing CADET-Core from conda-forge, and CADET-Process with pip, into $peer"
    [ -x $peer/bin/cadet-cli ] || conda_forge create $peer cadet=5.1.1 python=3.12 pip
    # The optimisers are SciPy's and pymoo's, so their versions decide which points are tried.
    quietly $peer/bin/python -m pip install --quiet cadet-process==0.12.0 cadet-python==1.3.0 \
        numpy==2.5.5 scipy==1.18.1 pymoo==0.6.2 ||
        fail "pip failed, as shown above. Check the network, and run this again."
    touch $peer/installed
    exit
fi
asked=${DOLFINX:-${PYTHON:+wheel}}
if [ -d .venv/conda-meta ]; then
    present=conda-forge
elif [ -e .venv/pyvenv.cfg ]; then
    present=wheel
fi
origin=${asked:-${present:-${conda:+conda-forge}}}
case ${origin:=wheel} in
    conda-forge) extras=$(IFS=,; echo "test,lint${*:+,$*}") ;;
    wheel) extras=$(IFS=,; echo "binary,test,lint${*:+,$*}") ;;
    *) fail "DOLFINX=$origin is not known. Give conda-forge or wheel." ;;
esac
[ "${present:-$origin}" = "$origin" ] ||
    fail ".venv has DOLFINx from $present, not $origin. Remove .venv and run this again."

# Each set of extras has a stamp, which changes with the requirements, this script and the
# checkout's place.
stamp=.venv/installed-$extras
wanted=$({ pwd -P; cat pyproject.toml constraints.txt environment.yml scripts/setup.sh; } | cksum)
[ ! -x .venv/bin/python ] || [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || exit 0
[ ! -e .venv/bin/pip ] || .venv/bin/pip --version >/dev/null 2>&1 ||
    fail ".venv was made in another folder, or its Python is gone. Remove it and run this again."

"from_${origin/-/_}"
if [ "$origin" = conda-forge ]; then
    write_activation_scripts
    [[ $PWD != *" "* ]] || echo "Warning: conda's C compiler fails in a path with a space, as" \
        "$PWD is. Move the clone, or set CC to another compiler's whole path." >&2
fi

echo "Installing transport-fem[$extras] into .venv"
.venv/bin/python scripts/pins.py constraints.txt >.venv/pins.txt
quietly .venv/bin/python -m pip install --quiet --constraint .venv/pins.txt --editable ".[$extras]" ||
    fail "pip failed, as shown above. Check the network, or see docs/install.md for other ways."
# As for any installed package. Python itself may not write bytecode, and would compile at each start.
.venv/bin/python -m compileall -q transport_fem transport_fem/forms/ || true
echo "$wanted" >"$stamp"
