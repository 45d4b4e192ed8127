#!/usr/bin/env bash
# Prints the figures for filters in docs/learning.md. Usage: filters.sh ECG_FILE
set -euo pipefail
ecg=$(realpath "${1:?name the ECG file}")
cd "$(dirname "$0")/.."
cargo build --quiet --locked --bin cosparse
cosparse=$PWD/target/debug/cosparse
cd "$(mktemp -d)"

echo "Ramps"
"$cosparse" generate --signals ramps --count 20000 --seed 0 --clean train.npy
"$cosparse" generate --signals ramps --count 2000 --seed 1 --clean test.npy
for penalty in l1 concave; do
    echo "$penalty"
    "$cosparse" learn --clean train.npy --sigma 0.5 --operator convolution --penalty $penalty --out ramps.json >/dev/null
    "$cosparse" evaluate ramps.json --clean test.npy
done

echo "ECG: learned on the first four minutes, and scored on the fifth"
head -n 86401 "$ecg" > train.csv
tail -n +86402 "$ecg" > test.csv
for penalty in l1 concave; do
    echo "$penalty"
    "$cosparse" learn --clean train.csv --sigma 0.05 --penalty $penalty --out ecg.json >/dev/null
    "$cosparse" evaluate ecg.json --clean test.csv
done
