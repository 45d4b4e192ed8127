#!/usr/bin/env bash
# Prints the tables of docs/images.md. Usage: bsd68.sh GREY COLOUR, two folders with the 68 test images in them.
set -euo pipefail
grey=$(realpath "${1:?name the folder of grey test images}")
colour=$(realpath "${2:?name the folder of colour test images}")
cd "$(dirname "$0")/.."

score() {
    echo "evaluate $*"
    cargo run --quiet --locked --release -- evaluate "$@"
}
for sigma in 5 15 25 50; do
    score grey --clean "$grey" --sigma $sigma
    score images --clean "$grey" --sigma $sigma
    score colour --clean "$colour" --sigma $sigma
done
for harder in "--iterations 80" "--rounds 12"; do
    score grey --clean "$grey" --sigma 25 $harder
    score colour --clean "$colour" --sigma 25 $harder
done
