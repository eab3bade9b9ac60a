"""How sure are the components of the counterfeit notes? MM-PCA with its bootstrap."""

from matplotlib import pyplot

import robpp

notes, status = robpp.datasets.load_banknotes(return_X_y=True, as_frame=True)
X = notes[status == "counterfeit"]

result = robpp.ScatterPCA().fit(X).bootstrap(X)
print(result.summary())
print("Components that explain 80% with 95% confidence:", result.n_components_for(0.8))

axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")[1]
robpp.plot.bootstrap_intervals(result, "loadings", ax=axes[0])
robpp.plot.angle_histogram(result, ax=axes[1])
robpp.plot.influence_distance(result, ax=axes[2])
pyplot.savefig("inference.png")
