"""Thousands of generated pipelines, each held to the identities of tests/identities.

Run ``python -m tests.benchmarks.identities``. Its figures: vignettes/reference/evidence.md.
"""

import argparse
import multiprocessing
import sys

import bigsframe as bf
from tests.identities.checks import faults_of
from tests.identities.repeated import check_simulation


def _all_faults(seed):
    faults = faults_of(seed)
    try:
        check_simulation(seed)
    except (AssertionError, bf.BigsError) as error:
        return [*(faults or []), f"simulation, seed {seed}: {str(error).strip():.600}"]
    return faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pipelines", type=int, default=3000)
    parser.add_argument("--first", type=int, default=0, help="seed")
    options = parser.parse_args()
    seeds, refused, failed = range(options.first, options.first + options.pipelines), 0, 0
    with multiprocessing.Pool() as workers:
        for faults in workers.imap(_all_faults, seeds, chunksize=10):
            refused, failed = refused + (faults is None), failed + bool(faults)
            print(*faults or [], sep="\n", end="\n" if faults else "", flush=True)
    print(f"{len(seeds):,} pipelines: {refused:,} were refused, and {failed:,} broke an identity.")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
