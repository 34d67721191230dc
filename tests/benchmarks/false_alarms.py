"""How often each check for a slip warns on correct samples.

Run ``python -m tests.benchmarks.false_alarms``. Its figures: vignettes/reference/evidence.md.
"""

import multiprocessing
import sys

from tests.slips.correct import CHECKS, alarms

SAMPLES = 1000


def main():
    with multiprocessing.Pool() as workers:
        found = workers.starmap(alarms, [(check, SAMPLES) for check in CHECKS], 1)
    for check, said in zip(CHECKS, found, strict=True):
        print(
            f"{check.__name__}: {len(said)} of {SAMPLES:,}",
            *(f"{text:.90}" for text in said[:3]),
            sep="\n  ",
        )
    sys.exit(max(map(len, found)) >= SAMPLES / 100)


if __name__ == "__main__":
    main()
