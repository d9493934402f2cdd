"""reading a million simulated rows"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import odc_sst

ROWS = 1_000_000


def main(scratch: Path) -> None:
    from benchmarks.measuring import process, verdict

    random, times = np.random.default_rng(0), pd.date_range("2010", periods=ROWS, freq="307s")
    readings = {
        name: random.normal(15, 3, ROWS).round(3)
        for name in ("Temp °C", "Sal psu", "pH", "Depth m")
    }
    for name, form in (
        ("ISO 8601", "%Y-%m-%dT%H:%M:%SZ"),
        ("12-hour clock", "%m/%d/%y %I:%M:%S %p"),
    ):
        pd.DataFrame({"Date Time": times.strftime(form), **readings}).to_csv(
            scratch / "log.csv", index=False
        )
        cost = process("benchmarks.insitu", scratch / "log.csv")
        print(f"{name}: {cost}")
        verdict(
            "seconds",
            cost.seconds,
            "under 10, in under 1 GB",
            cost.seconds < 10 and cost.peak_mb < 1000,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    assert len(odc_sst.read_insitu(sys.argv[1], timezone="UTC")) == ROWS
