"""Fit a LASSO, an SVM and a rank LASSO to real data, and show how each was solved."""

import numpy as np
from sklearn.datasets import load_breast_cancer, load_diabetes

import iadmm_model as im


def standardised(table):
    return (table - table.mean(axis=0)) / table.std(axis=0)


def run(title, objective):
    problem = im.Problem(im.Minimize(objective))
    print(f"\n{'=' * 80}\n{title}\n{'=' * 80}")
    print(problem.explain().summary())
    problem.solve()
    stats = problem.solver_stats
    print(
        f"\nResult: {problem.status}, objective {problem.value:.6g}, gap {stats.gap:.0e}, "
        f"after {stats.num_iters} IADMM and {stats.newton_iters} Newton steps"
    )


def show(names, weights):
    kept = np.flatnonzero(weights)
    largest = kept[np.argsort(-np.abs(weights[kept]))][:5]
    print(f"  {kept.size} of {weights.size} features are in use. The largest weights:")
    for k in largest:
        print(f"    {names[k]:24}{weights[k]:8.3f}")


diabetes = load_diabetes()
A = im.Constant(standardised(diabetes.data), name="A")
target = im.Constant(diabetes.target - diabetes.target.mean(), name="target")
x = im.Variable(A.shape[1], name="x")
run(
    "LASSO: the progress of diabetes in 442 patients",
    0.5 * im.sum_squares(A @ x - target) + 2000 * im.norm1(x),
)
show(diabetes.feature_names, x.value)

cancer = load_breast_cancer()
X = im.Constant(standardised(cancer.data), name="X")
labels = im.Constant(2.0 * cancer.target - 1, name="labels")
w = im.Variable(X.shape[1], name="w")
run(
    "Elastic-net SVM: 569 breast tumours, benign or malignant",
    im.hinge(im.multiply(labels, X @ w)) + 5 * im.norm1(w) + im.sum_squares(w),
)
show(cancer.feature_names, w.value)
print(f"  It classifies {np.mean(np.sign(X.value @ w.value) == labels.value):.1%} of them rightly.")

recorded = target.value.copy()
recorded[::20] += 3000
corrupted = im.Constant(recorded, name="corrupted")
run(
    "Rank LASSO: the diabetes data again, with gross errors in 5% of the targets",
    im.rank_loss(corrupted - A @ x) + 0.09 * im.norm1(x),
)
show(diabetes.feature_names, x.value)
