#!/usr/bin/env bash
# Makes everything under results/ again, and the README's picture of an image.
set -euo pipefail
cd "$(dirname "$0")/.."

compare() { cargo run --quiet --locked --bin compare_baselines -- "$@"; }
compare --all
compare --only figures-3-4 --seeds 10 --out results/studies/seeds
compare --only reliability --seeds 10 --out results/studies/reliability
compare --only ablation --out results/studies/ablation
compare --only graphs --out results/studies/graphs

scratch=$(mktemp -d)
cargo run --quiet --locked --example test_image "$scratch/noisy.png"
cargo run --quiet --locked -- denoise "$scratch/noisy.png" --out "$scratch/clean.png" --plot docs/before_after.png
