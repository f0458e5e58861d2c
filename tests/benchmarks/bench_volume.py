"""How often the 1σ interval of a volume holds the truth, over repeated simulations of several kinds of error."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from map_cases import instrument_scores, stable_ground_scores

count = int(sys.argv[1]) if sys.argv[1:] else 400
cases = {"bias and tilt of the instrument, no stable ground": lambda: instrument_scores(count)}
for scales in (), (2,), (1.5, 7), (3, 15):
    name = f"stable ground; a plane, white noise and errors smoothed over {scales} pixels"
    cases[name] = lambda scales=scales: stable_ground_scores(count, scales)
for name, simulate in cases.items():
    scores = simulate()
    print(f"{name}: {np.mean(np.abs(scores) < 1):.0%} of {count}, rms error / sigma {np.sqrt(np.mean(scores**2)):.2f}")
