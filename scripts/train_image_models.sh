#!/usr/bin/env bash
# Makes a built-in model. Usage: train_image_models.sh (images | grey | colour) FOLDER, with the training images in
# the folder: the 400 grey BSD ones, or for colour the 24 Kodak ones.
set -euo pipefail
images=$(realpath "${2:?name the model, and then the folder of training images}")
cd "$(dirname "$0")/.."

concave=(--penalty concave --sigma-range 5,50 --step-size 0.005)
case $1 in
    images) model=models/image.json flags=() ;;
    grey) model=models/grey.json flags=("${concave[@]}" --steps 26000) ;;
    colour) model=models/colour.json flags=("${concave[@]}" --steps 12000 --colour --filters 64) ;;
    *) echo "there is no model $1; name images, grey or colour" >&2 && exit 2 ;;
esac
cargo run --quiet --locked --release -- learn --clean "$images" --sigma 25 "${flags[@]}" --out $model
python3 scripts/round_model.py $model
