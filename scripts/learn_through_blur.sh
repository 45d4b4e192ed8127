#!/usr/bin/env bash
# Learns the same priors by denoising and through a blur, in as many steps, and scores both on that blur.
# Usage: learn_through_blur.sh TRAINING DATA [OUT], with the grey training images, and the folder of inverse_problems.py.
set -euo pipefail
training=$(realpath "${1:?name the folder of training images, and then that of the test data}")
data=$(realpath "${2:?name the folder of the test data too}")
cd "$(dirname "$0")/.."
models=$(mktemp -d)
trap 'rm -r "$models"' EXIT

cargo build --quiet --locked --bin cosparse
cp target/debug/cosparse "$models"
learned=()
for penalty in l1 concave; do
    learn=("$models/cosparse" learn --clean "$training" --penalty "$penalty" --filters 24 --taps 5 --steps 3100)
    "${learn[@]}" --sigma 25 --out "$models/$penalty-denoising.json"
    "${learn[@]}" --sigma 2.55 --kernel "$data/levin1.csv" --out "$models/$penalty-blur.json"
    learned+=("$penalty by denoising=$models/$penalty-denoising.json" "$penalty through the blur=$models/$penalty-blur.json")
done
python3 scripts/inverse_problems.py "$data" --program "$models/cosparse" --only 2.55 --models "${learned[@]}" \
    --out "${3:-results/inverse/learned}"
