#!/usr/bin/env bash
# Makes a built-in model. Usage: train_image_models.sh (images | grey | colour | camera | microscope) FOLDER, with the
# training images in the folder: the 24 Kodak ones for colour and camera, and otherwise the 400 grey BSD ones.
# The last two models need the packages of scripts/requirements.txt.
set -euo pipefail
images=$(realpath "${2:?name the model, and then the folder of training images}")
cd "$(dirname "$0")/.."

model=models/$1.json
data=(--clean "$images" --sigma 25)
concave=(--penalty concave --step-size 0.005)
case $1 in
    images) model=models/image.json flags=() ;;
    grey) flags=("${concave[@]}" --sigma-range 5,50 --steps 26000) ;;
    colour) flags=("${concave[@]}" --sigma-range 5,50 --steps 12000 --colour --filters 64) ;;
    camera) flags=("${concave[@]}" --steps 16000 --colour --filters 48) ;;
    microscope) flags=("${concave[@]}" --steps 20000 --filters 32) ;;
    *) echo "there is no model $1; name images, grey, colour, camera or microscope" >&2 && exit 2 ;;
esac
level=()
if [[ $1 == camera || $1 == microscope ]]; then
    pairs=$(mktemp -d)
    trap 'rm -r "$pairs"' EXIT
    python3 scripts/simulate_noise.py "$1" "$images" "$pairs"
    data=(--clean "$pairs/clean" --noisy "$pairs/noisy")
    # Training records the noise's standard deviation, but a model is rescaled by the level that the pairs were scaled to.
    level=(10)
fi
cargo run --quiet --locked --release -- learn "${data[@]}" "${flags[@]}" --out "$model"
python3 scripts/round_model.py "$model" "${level[@]}"
