"""A follower law as a program of its own. It reads a line of JSON at each tick, and answers with one."""

import json
import sys

for text in sys.stdin:
    line = json.loads(text)
    if "setup" in line:
        headway_s = line["setup"]["parameters"]["headway_s"]
        limit_mps = line["setup"]["settings"]["speed_limit_kmh"] / 3.6
    speed_mps, follow = line["speed_mps"], line["follow"]
    accel_mps2 = 0.5 * (limit_mps - speed_mps)
    if follow is not None:
        excess_m = follow["gap_m"] - 3 - headway_s * speed_mps
        is_fresh = follow["age_s"] is not None and follow["age_s"] < 0.5
        told_mps2 = follow["front_intended_mps2"] if is_fresh else 0.0
        gap_mps2 = 0.3 * excess_m + 0.9 * (follow["front_speed_mps"] - speed_mps) + 0.5 * told_mps2
        accel_mps2 = min(accel_mps2, gap_mps2)
    print(json.dumps({"accel_mps2": accel_mps2}), flush=True)
