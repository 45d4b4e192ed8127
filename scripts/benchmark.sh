#!/usr/bin/env bash
# Prints the table of docs/performance.md. Run it on an idle machine.
# Arguments, if any, name the parts to run: see the end of benchmark.py.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${VENV:-.venv}
[ -d "$venv" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet -r scripts/requirements.txt ./python
cargo build --quiet --locked --release --bin cosparse
# These two would hold NumPy's BLAS back.
env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE "$venv/bin/python" scripts/benchmark.py "$@"
