"""Rounds a model's filters to three decimals, keeping each plane's sum at zero, and its penalty to five.

Usage: round_model.py MODEL [SIGMA], where SIGMA replaces the noise level that the model records.
"""

import json
import sys
from pathlib import Path

path = Path(sys.argv[1])
model = json.loads(path.read_text())
if len(sys.argv) > 2:
    model["sigma"] = float(sys.argv[2])
operator = model["operator"]
area = operator["taps"]["height"] * operator["taps"]["width"]
for weights in operator["weights"]:
    for first in range(0, len(weights), area):
        whole = [round(1000 * weight) for weight in weights[first : first + area]]
        whole[area // 2] -= sum(whole)
        weights[first : first + area] = [value / 1000 for value in whole]
if penalty := operator.get("concave"):
    penalty["parameters"] = [round(value, 5) for value in penalty["parameters"]]
path.write_text(json.dumps(model, separators=(",", ":")) + "\n")
