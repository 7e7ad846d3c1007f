"""Downscaling: from counts that are reported by region to a map of finer cells.

The first part is SIMULATED, to show against a known truth what a covariate in the cells gives, and
what averaging it does. The second sums real German districts to regions, with no covariate, and is
scored on the districts' own counts.

Writes output/downscaling_grid.png and output/downscaling_germany.png.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from scipy.spatial.distance import cdist

import gmrf

Path("output").mkdir(exist_ok=True)

# 1. A simulated country of 30 by 30 cells, in 60 regions. The log rate is a smooth field plus a
# multiple of an exposure, which peaks around 25 sources and so varies much within a region.
rng, side, slope = np.random.default_rng(1), 30, 0.6
grid = gmrf.Graph.lattice(side, side)
places = np.indices((side, side)).reshape(2, -1).T
cells = pd.DataFrame({"id": grid.nodes, "people": rng.gamma(4, 250, side**2)})
cells["region"] = cdist(places, rng.uniform(0, side - 1, (60, 2))).argmin(axis=1)
distance = cdist(places, rng.uniform(0, side - 1, (25, 2))).min(axis=1)
cells["exposure"] = 4 * np.exp(-((distance / 1.5) ** 2))
field = 0.2 * gmrf.fields.icar(grid, scale=True).sample(rng=rng)
rate = np.exp(-5 + slope * cells["exposure"] + field)
cases = (cells["people"] * rate).map(rng.poisson)
regions = cases.groupby(cells["region"]).sum().reset_index(name="cases")

# 2. The left side is read from the regions, and the right side from their cells.
formula = "cases ~ exposure + icar(id, graph=grid) + offset(log(people))"
fit = gmrf.fit(formula, regions, cells=cells, on="region", family="poisson", rng=1)
print("SIMULATED DATA", fit, sep="\n")

# 3. The same formula on averages: each cell has the mean exposure of its region's people. But the
# mean of exp is not exp of the mean, so the slope is not a person's (Wakefield and Shaddick, 2006).
sums = cells.assign(dose=cells["people"] * cells["exposure"]).groupby("region").transform("sum")
averaged = cells.assign(exposure=sums["dose"] / sums["people"])
naive = gmrf.fit(formula, regions, cells=averaged, on="region", family="poisson", rng=1)

fits = {"Cells": (fit, cells), "Regional averages": (naive, averaged)}
rates, found = {}, {}
for name, (model, table) in fits.items():
    risk = model.relative_risk(table)
    rates[name] = risk["mean"]
    found[name] = {
        **model.summary().loc["exposure", ["mean", "q2.5", "q97.5"]].add_prefix("slope "),
        "rmse of log rate": np.sqrt(np.mean(np.log(risk["mean"] / rate) ** 2)),
        "95% coverage": rate.between(risk["q2.5"], risk["q97.5"]).mean(),
    }
print(f"\nThe true slope is {slope}. The last two columns are over the cells.")
print(pd.DataFrame(found).T.round(2).to_string())

# 4. Other areas: 36 squares that cut across the regions. Cells are summed within each draw.
square = pd.Series(places[:, 0] // 5 * 6 + places[:, 1] // 5, name="square")
actual = cases.groupby(square).sum()
figure, axes = plt.subplot_mosaic("abc;ddd", figsize=(13, 8), layout="constrained")
print("\nThe cases in 36 squares")
for shift, (name, (model, table)) in zip((-0.15, 0.15), fits.items(), strict=True):
    counts = model.aggregate("square", table.assign(square=square), kind="observation", rng=1)
    error = (counts["mean"] - actual).abs().mean()
    inside = actual.between(counts["q2.5"], counts["q97.5"]).sum()
    print(f"{name}: a mean absolute error of {error:.0f}, and {inside} within their 95% intervals")
    color = f"C{int(shift > 0)}"
    position = actual.rank(method="first") + shift
    axes["d"].vlines(position, counts["q2.5"], counts["q97.5"], color, label=name)
axes["d"].plot(actual.rank(method="first"), actual, "k.", label="Truth")
axes["d"].set(title="95% intervals for other areas", xlabel="Squares, in order", ylabel="Cases")
axes["d"].legend()

scale = LogNorm(1000 * rate.min(), 1000 * rate.max())
for key, (name, values) in zip("abc", ({"Simulated truth": rate} | rates).items(), strict=True):
    image = axes[key].imshow(1000 * values.to_numpy().reshape(side, side), norm=scale)
    axes[key].set(title=name, xticks=[], yticks=[])
figure.colorbar(image, label="Cases per 1,000", ticks=[5, 10, 20, 50], format="%g").minorticks_off()
figure.savefig("output/downscaling_grid.png", dpi=100)

# 5. Real deaths from oral cavity cancer. A district's code starts with its region's. Suppose that
# only the regions' deaths were published, and that every district's expected count is known.
germany = gmrf.datasets.load("germany")
g, districts = germany.graph, germany.table.set_index("id", drop=False)
districts["region"] = districts["code"] // 100
reported = districts.groupby("region", as_index=False)["Y"].sum()
held_out = districts.pop("Y")

# 6. With no covariate in the cells, the only source of detail is the assumption that the field is
# smooth. Score it against giving each district its region's risk.
terms = {"Constant in each region": "iid(region)", "Smooth over districts": "icar(id, graph=g)"}
maps, scores = {}, {}
for name, term in terms.items():
    formula = f"Y ~ {term} + offset(log(E))"
    fit = gmrf.fit(formula, reported, cells=districts, on="region", family="poisson", rng=1)
    maps[name] = fit.relative_risk(districts, by="id")["mean"]
    scores[name] = gmrf.diagnostics.scores(held_out, fit.predict(districts, "observation", rng=1))
scores = pd.DataFrame(scores).T[["rmspe", "crps", "coverage", "width"]]
print(f"\nREAL DATA: deaths in {len(districts)} districts, from those in {len(reported)} regions")
print(scores.round(2))
print(f"The intervals are of 90%. The better CRPS is that of: {scores['crps'].idxmin()}.")
print("A finer map need not be a better one. Its detail has to come from covariates in the cells.")

finest = gmrf.fit(formula, districts.assign(Y=held_out), family="poisson", rng=1)
maps["Fitted to the held-out districts"] = finest.relative_risk(by="id")["mean"]
ratios = {"center": 1, "log": True, "limits": (0.5, 2), "label": "Relative risk"}
figure = gmrf.plot.maps(germany.shapes, maps, columns=3, **ratios).flat[0].figure
figure.savefig("output/downscaling_germany.png", dpi=110)
print("Wrote output/downscaling_grid.png and output/downscaling_germany.png.")
