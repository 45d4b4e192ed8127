#!/usr/bin/env bash
# Prints the BSD68 table of docs/images.md. Usage: bsd68.sh FOLDER, with the 68 grey test images in it.
set -euo pipefail
images=$(realpath "${1:?name the folder of test images}")
cd "$(dirname "$0")/.."

for sigma in 15 25; do
    cargo run --quiet --locked --release -- evaluate images --clean "$images" --sigma $sigma
done
