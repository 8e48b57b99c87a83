#!/bin/sh
# Installs the app with every extra into /opt/venv. Wheels in container/wheels make the build need no network.
set -eu
cd /source
export PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
if [ -d container/wheels ]; then
    export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/container/wheels
fi
sh container/environment.sh /opt/venv "$1" '.[all]'
/opt/venv/bin/python -m compileall -q /opt/venv/lib/python3*/site-packages/torch >/dev/null || true
rm -rf /opt/venv/lib/python3*/site-packages/torch/test /opt/venv/lib/python3*/site-packages/torch/include
chmod -R a+rX /opt/venv
/opt/venv/bin/bids_psyclass --version
