"""A scikit-learn pipeline for handwritten digits: its error, its time and its size.

Its time is counted in operations for one prediction, so that a run repeats on any machine.
"""

import functools
import math
import pickle
import warnings

from pymoo.core.variable import Choice

from pymoo_spmo import Minimize, NamedProblem, Range

VARIABLES = {
    "reduction": Choice(options=["none", "pca", "best"]),
    "features": Range(2, 48, step=1, log=True),
    "model": Choice(options=["logistic", "svm", "forest", "neighbours"]),
    "penalty": Range(1e-3, 1e3, log=True),
    "kernel": Choice(options=["linear", "rbf", "poly"]),
    "C": Range(1e-2, 1e3, log=True),
    "gamma": Range(1e-4, 10, log=True),
    "degree": Range(2, 5, step=1),
    "trees": Range(1, 30, step=1, log=True),
    "depth": Range(2, 14, step=1),
    "leaf": Range(1, 30, step=1, log=True),
    "k": Range(1, 30, step=1, log=True),
    "votes": Choice(options=["uniform", "distance"]),
}
CONDITIONS = {
    "features": "reduction != 'none'",
    "penalty": "model == 'logistic'",
    "gamma": "kernel != 'linear'",
    "degree": "kernel == 'poly'",
    **dict.fromkeys(["kernel", "C"], "model == 'svm'"),
    **dict.fromkeys(["trees", "depth", "leaf"], "model == 'forest'"),
    **dict.fromkeys(["k", "votes"], "model == 'neighbours'"),
}


@functools.cache
def digits():
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    X, y = load_digits(return_X_y=True)
    return train_test_split(X / 16, y, train_size=500, random_state=0)


def reducer(d):
    from sklearn.decomposition import PCA
    from sklearn.feature_selection import SelectKBest

    if d["reduction"] == "none":
        return "passthrough"
    return PCA(d["features"]) if d["reduction"] == "pca" else SelectKBest(k=d["features"])


def classifier(d):
    """It, and a function from it and the number of features to its operations."""
    from sklearn import ensemble, linear_model, neighbors, svm

    if d["model"] == "logistic":
        return linear_model.LogisticRegression(C=1 / d["penalty"]), lambda _, n: 10 * n
    if d["model"] == "svm":
        shape = {key: d[key] for key in ("kernel", "C", "gamma", "degree") if key in d}
        return svm.SVC(**shape, max_iter=2000), lambda m, n: len(m.support_) * (n + 9)
    if d["model"] == "forest":
        sizes = {"max_depth": d["depth"], "min_samples_leaf": d["leaf"], "random_state": 0}
        forest = ensemble.RandomForestClassifier(d["trees"], **sizes)
        return forest, lambda m, _: sum(tree.get_depth() + 10 for tree in m.estimators_)
    near = neighbors.KNeighborsClassifier(d["k"], weights=d["votes"], algorithm="brute")
    return near, lambda m, n: m.n_samples_fit_ * n


def train(d):
    from sklearn.pipeline import make_pipeline

    (X, unseen, y, answers), (model, operations) = digits(), classifier(d)
    with warnings.catch_warnings(action="ignore"):  # of constant pixels, and slow convergence
        pipeline = make_pipeline(reducer(d), model).fit(X, y)
    n = model.n_features_in_
    return {
        "error": 1 - pipeline.score(unseen, answers),
        "time": math.log10(operations(model, n) + 64 * n * (d["reduction"] == "pca")),
        "size": math.log10(len(pickle.dumps(pipeline))),
    }


class Pipeline(NamedProblem):
    """Flattened, every variable is always there, and most have no effect."""

    def __init__(self, flattened=False, worst_error=0.1):
        objectives = {
            "error": Minimize(goal=0.01, worst=worst_error),
            "time": Minimize(goal=1, worst=5, unit="log10"),
            "size": Minimize(goal=3, worst=6, unit="log10"),
        }
        super().__init__(train, VARIABLES, objectives, conditions={} if flattened else CONDITIONS)
