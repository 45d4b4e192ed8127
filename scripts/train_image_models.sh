#!/usr/bin/env bash
# Makes models/image.json. Usage: train_image_model.sh FOLDER, with the 400 grey BSD training images in it.
set -euo pipefail
images=$(realpath "${1:?name the folder of training images}")
cd "$(dirname "$0")/.."

cargo run --quiet --locked --release -- learn --clean "$images" --sigma 25 --out models/image.json
python3 scripts/round_model.py models/image.json
