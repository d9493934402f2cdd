"""MERGE of seven simulated images, as a whole process that also simulates them"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.measuring import process, verdict
from odc_sst.ghrsst import merge
from odc_sst.simulate.sequences import cloudy_sequence


def main(scratch: Path) -> None:
    granules, truth = cloudy_sequence(500)
    merged = merge(granules)
    best = merged.where(merged.quality_level == 5)
    for name, data in (("latest image", granules[-1]), ("MERGE", merged), ("its level 5", best)):
        error_k = np.sqrt(np.nanmean((data.sst.values - truth) ** 2))
        print(f"{name:14} covers {data.sst.notnull().mean():.0%}, RMSE {error_k:.2f} K")
    costs = {side: process("benchmarks.merge", side) for side in (1000, 2000)}
    for side, cost in costs.items():
        print(f"{side} x {side}: {cost}")
    verdict("seconds", costs[2000].seconds, "under 60", costs[2000].seconds < 60)
    verdict("peak MB", costs[2000].peak_mb, "under 2000", costs[2000].peak_mb < 2000)
    growth = costs[2000].seconds / costs[1000].seconds
    verdict("time for four times the pixels", growth, "4.4 at most", growth <= 4.4)


if __name__ == "__main__":
    merge(cloudy_sequence(int(sys.argv[1]))[0])
