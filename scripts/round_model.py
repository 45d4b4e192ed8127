"""Rounds a model's filters to three decimals, keeping each one's sum at zero. Usage: round_model.py MODEL"""

import json
import sys
from pathlib import Path

path = Path(sys.argv[1])
model = json.loads(path.read_text())
for weights in model["operator"]["weights"]:
    whole = [round(1000 * weight) for weight in weights]
    whole[len(whole) // 2] -= sum(whole)
    weights[:] = [value / 1000 for value in whole]
path.write_text(json.dumps(model, separators=(",", ":")) + "\n")
