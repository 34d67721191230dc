"""Write the simulated tables that both R and the tests read."""

from pathlib import Path

import numpy as np
import pandas as pd

ROWS = 120


def ordinary(rng):
    """An ordinary survey: 3 strata, 15 clusters whose labels repeat across strata, 120 rows."""
    n = ROWS
    data = pd.DataFrame({"h": np.repeat(["a", "b", "c"], [32, 40, 48]), "row": np.arange(n)})
    data["psu"] = data.groupby("h").cumcount() // 8
    data["ssu"] = data["row"] // 2
    data["N"] = data["h"].map({"a": 200, "b": 900, "c": 150})
    data["N1"] = data["h"].map({"a": 10, "b": 40, "c": 6})
    data["N2"] = 4 + 3 * data["psu"]
    data["all"] = 1500
    data["fraction"] = data.groupby("h")["h"].transform("size") / data["N"]
    data["p"] = rng.uniform(0.03, 0.4, n).round(3)
    data["w"] = rng.uniform(4, 25, n).round(2)
    data["x"] = rng.gamma(4, 2, n).round(2)
    data["y"] = (3 + 2 * data["x"] + data["psu"] + rng.normal(0, 4, n)).round(2)
    data["g"] = rng.choice(["u", "v", "w"], n)
    data["sex"] = rng.choice(["F", "M"], n)
    data["b"] = (rng.random(n) < data["x"] / 18).astype(int)
    data["k"] = rng.poisson(data["x"] / 3)
    data["gappy"] = data["y"].mask(rng.random(n) < 0.15)
    data["lone"] = np.where(data["row"] < 8, "solo", data["h"])
    data["N3"] = np.where(data["row"] < 8, 5, data["N1"])
    for r in range(8):
        data[f"rep{r}"] = (data["w"] * rng.uniform(0.4, 1.6, n)).round(2)
    return data


def linked(rng):
    """A linked survey: those rows are the sampled units, beside 60 out-of-sample ancestors."""
    links = [
        (u, k)
        for k in range(150)
        for u in {rng.integers(ROWS), *rng.integers(0, 180, rng.integers(3))}
    ]
    edges = pd.DataFrame(links, columns=["row", "motif"]).sort_values(["motif", "row"])
    x = rng.gamma(4, 2, 150).round(2)
    motifs = pd.DataFrame(
        {"motif": np.arange(150), "x": x, "y": (2 * x + rng.normal(0, 4, 150)).round(2)}
    )
    motifs["g"] = rng.choice(["u", "v", "w"], 150)
    return edges.merge(motifs)


if __name__ == "__main__":
    rng = np.random.default_rng(2020)
    for make in (ordinary, linked):
        make(rng).to_csv(Path(__file__).with_name(f"{make.__name__}.csv"), index=False)
