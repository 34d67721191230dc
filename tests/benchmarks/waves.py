"""Simulated panels of many waves: time and memory must grow in step with the waves.

Run ``python -m tests.benchmarks.waves``. Its figures: vignettes/reference/performance.md.
"""

import multiprocessing
import resource
import time

import numpy as np
import pandas as pd

import bigsframe as bf

WEIGHT = 200


def _wave(homes, rng, response):
    size = len(homes)
    columns = {"sex": rng.integers(2, size=size), "age": rng.integers(4, size=size)}
    wave = pd.DataFrame({"person": range(size), "home": homes, **columns})
    return wave.assign(y=rng.gamma(2, 3, size), answered=rng.random(size) < response)


def _weighted(design, size):
    margins = {"sex": dict.fromkeys(range(2), WEIGHT * size / 2)}
    margins["age"] = dict.fromkeys(range(4), WEIGHT * size / 4)
    return bf.rake(bf.nonresponse(design, "answered ~ C(age)"), margins)


def panel(waves, size, *, restacked=False, seed=0):
    """Each wave's design. A tenth move in with others, so the weights mix without end."""
    rng = np.random.default_rng(seed)
    homes = np.arange(size) // 3
    found = [
        _weighted(bf.svydesign(_wave(homes, rng, 0.9), ids="home", fpc=WEIGHT * size // 3), size)
    ]
    for _ in range(waves - 1):
        design = found[-1]
        if restacked:
            parts = {sex: design.subset(f"sex == {sex}") for sex in range(2)}
            design = bf.stack(parts, "part")
        homes = np.where(rng.random(size) < 0.1, rng.permutation(homes), homes)
        wave = _wave(homes, rng, 0.9)
        has_weight = design.data.motifs["person"][design.motif_weights().to_numpy() > 0]
        wave = wave[wave["home"].isin(homes[has_weight])]
        wave = wave.assign(multiplicity=wave.groupby("home")["person"].transform("size"))
        ids = {"unit": "person", "motif": "person", "cluster": "home"}
        found.append(_weighted(bf.share_weights(design, wave[["person"]], wave, **ids), size))
    return found


def _measure(waves, size, restacked):
    start = time.perf_counter()
    found = panel(waves, size, restacked=restacked)
    ends = bf.stack({"first": found[0], "last": found[-1]})
    change = bf.svycontrast(bf.svymean("y ~ wave", ends), "last - first")
    text = change.summary().as_text()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return time.perf_counter() - start, peak, len(text), change.se


def main():
    print("| people | waves | split and stacked | seconds | peak GB | printed characters | SE |")
    print("| --: | --: | --- | --: | --: | --: | --: |")
    cases = [(waves, 30_000, False) for waves in (10, 20, 30)]
    cases += [(waves, 3_000, restacked) for restacked in (False, True) for waves in (50, 100, 200)]
    for waves, size, restacked in cases:
        with multiprocessing.get_context("spawn").Pool(1) as worker:
            seconds, peak, characters, se = worker.apply(_measure, (waves, size, restacked))
        row = f"{size:,} | {waves} | {'yes' if restacked else 'no'} | {seconds:.1f} | {peak:.2f}"
        print(f"| {row} | {characters:,} | {se:.3f} |", flush=True)


if __name__ == "__main__":
    main()
