"""Oral and larynx cancer in Germany: two maps apart, with a shared component, and correlated.

Writes output/two_diseases.png and output/two_diseases_parts.png.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gmrf

germany = gmrf.datasets.load("germany")
shapes, g = germany.shapes, germany.graph
Path("output").mkdir(exist_ok=True)

# 1. Deaths from two cancers in 544 districts, with a row for each district and disease. Tobacco and
# alcohol cause both, so the commoner one may help to map the rarer.
source = Path(os.environ.get("GMRF_DATA", ""), "germany_two_cancers.csv")
if source.exists():
    cancers, title = pd.read_csv(source), "Cancer deaths in Germany"
else:
    print("Using SIMULATED data. The real data are R-INLA's Oral and Germany.")
    rng, title = np.random.default_rng(1), "Simulated deaths"
    common, own = 0.2 * gmrf.fields.icar(g, scale=True).sample(2, rng=rng)
    districts = pd.DataFrame({"id": g.nodes, "expected": germany.table["E"]})
    rarer = districts.assign(disease="larynx", expected=districts["expected"] / 2)
    cancers = pd.concat([districts.assign(disease="oral"), rarer], ignore_index=True)
    log_risk = np.concatenate([common, 0.7 * common + 0.7 * own])
    cancers["deaths"] = rng.poisson(cancers["expected"] * np.exp(log_risk))
tables = {name: cancers[cancers["disease"] == name] for name in ("oral", "larynx")}
print(cancers.groupby("disease")["deaths"].agg(["sum", "median"]))


def responses(**terms):
    formula = "deaths ~ {} + offset(log(expected))"
    return {
        name: gmrf.Response(formula.format(term), tables[name], family="poisson")
        for name, term in terms.items()
    }


# 2. Apart. Responses that share no term have the posteriors of separate fits.
apart = gmrf.fit(responses(oral="bym2(id, graph=g)", larynx="bym2(id, graph=g)"), rng=1)

# 3. A shared component (Knorr-Held and Best, 2001). Larynx cancer takes the oral map times a
# loading, and adds a map of its own.
terms = {
    "oral": "bym2(id, graph=g, name='shared')",
    "larynx": "copy('shared', id) + bym2(id, graph=g, name='own')",
}
shared = gmrf.fit(responses(**terms), rng=1)
print("", shared, sep="\n")

# 4. A bivariate bym2 treats the two alike: each map has its own sd, and they have a correlation.
# This is one response, on the long table.
term = "bym2(id, graph=g, group=disease, over='unstructured', name='map')"
formula = f"deaths ~ 0 + disease + {term} + offset(log(expected))"
bivariate = gmrf.fit(formula, cancers, family="poisson", rng=1)
print("", bivariate, sep="\n")

# 5. Leave out one count at a time. In a joint model, the district's other count stays in and helps
# to predict it.
fits = {"Apart": apart, "Shared component": shared, "Bivariate": bivariate}
print("", gmrf.compare(fits, "loo", rng=1).round(1), sep="\n")

# 6. What joining gives: the strength of the link, narrower intervals, and where the two differ.
risks = {
    "Apart": {name: apart.relative_risk(response=name, by="id") for name in tables},
    "Shared component": {name: shared.relative_risk(response=name, by="id") for name in tables},
    "Bivariate": {name: bivariate.relative_risk(rows, by="id") for name, rows in tables.items()},
}
widths = {
    model: {name: (risk["q97.5"] - risk["q2.5"]).mean() for name, risk in both.items()}
    for model, both in risks.items()
}
print("\nThe mean width of a relative risk's 95% interval", pd.DataFrame(widths).round(3), sep="\n")
links = [
    shared.summary("larynx.shared.loading"),
    bivariate.summary("map.correlation[larynx, oral]"),
]
print("", pd.concat(links)[["mean", "q2.5", "q97.5"]].round(2), sep="\n")
loading = links[0]["mean"].item()
print(
    f"Where the oral risk is 50% higher, that of the larynx is about {1.5**loading - 1:.0%} higher."
)
excess = shared.exceedance(1, term="own")
print(
    f"With a probability over 0.95, larynx cancer is commoner than the oral map predicts in "
    f"{(excess > 0.95).sum()} districts, and rarer in {(excess < 0.05).sum()}."
)

ratios = {"center": 1, "log": True, "limits": (0.6, 1 / 0.6), "label": "Relative risk"}
means = {f"{model}: {name}": risks[model][name]["mean"] for name in tables for model in risks}
figure = gmrf.plot.maps(shapes, means, columns=3, **ratios).flat[0].figure
figure.suptitle(title)
figure.savefig("output/two_diseases.png", dpi=110)

figure, axes = plt.subplots(1, 3, figsize=(13, 5), layout="constrained")
for ax, part in zip(axes, ["shared", "own"], strict=False):
    gmrf.plot.map(shapes, shared.relative_risk(term=part)["mean"], **ratios, ax=ax)
gmrf.plot.exceedance(shapes, excess, ax=axes[2])
titles = ["The shared component", "Larynx cancer's own", "The chance that its own is raised"]
for ax, text in zip(axes, titles, strict=True):
    ax.set_title(text)
figure.suptitle(title)
figure.savefig("output/two_diseases_parts.png", dpi=110)
print("Wrote output/two_diseases.png and output/two_diseases_parts.png.")
