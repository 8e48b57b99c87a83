#!/bin/sh
# Makes a Python environment with one build of PyTorch, then installs into it at the tested versions.
#
#     container/environment.sh FOLDER cpu|cu130|... PIP_ARGUMENTS...
set -eu
folder=$1 build=$2 constraints=$(dirname "$0")/../constraints.txt
shift 2
python=$folder/bin/python
maker=$([ -x "$python" ] && echo "$python" || echo "${PYTHON:-python3}")
if ! "$maker" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "error: Python 3.11 or later is needed, and $maker is: $("$maker" --version 2>&1)." \
        "Name another, as in: make install PYTHON=python3.11" >&2
    exit 1
fi
[ -x "$python" ] || "$maker" -m venv "$folder"
export PIP_DISABLE_PIP_VERSION_CHECK=1
torch=$(grep '^torch==' "$constraints")

from_the_index() {
    "$python" -m pip install --dry-run --no-deps "$torch+$build" >/dev/null 2>&1 &&
        "$python" -m pip install --constraint "$constraints" "$torch+$build"
}

# uv knows where PyTorch keeps each of its builds.
from_pytorch() {
    tools=$(mktemp -d)
    trap 'rm -rf "$tools"' EXIT
    "$python" -m pip install --quiet --target "$tools" uv 2>/dev/null &&
        "$tools/bin/uv" pip install --no-cache --python "$python" --torch-backend "$build" \
            --constraint "$constraints" "$torch+$build"
}

echo "Step 1 of 2: PyTorch ($build)"
if [ "$(uname)" != Linux ]; then
    "$python" -m pip install "$torch"
elif ! from_the_index && ! from_pytorch; then
    echo "warning: PyTorch's $build build cannot be reached, so the package index's own is taken." \
        "That is usually the CUDA build, a download of several GB." >&2
    "$python" -m pip install "$torch"
fi
echo "Step 2 of 2: the other packages"
"$python" -m pip install --constraint "$constraints" "$@"

# The index's torchaudio is built for CUDA, and cannot load beside another PyTorch. Braindecode needs only its Python.
audio=$("$python" -c 'import importlib.util as u; s = u.find_spec("torchaudio"); print(s.origin if s else "")')
if [ -n "$audio" ] && ! "$python" -c 'import torchaudio' 2>/dev/null; then
    rm -f "$(dirname "$audio")"/lib/*.so
fi
