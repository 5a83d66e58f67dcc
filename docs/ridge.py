"""A method of your own. Open it in the dashboard with `fssc app --plugin docs/ridge.py`, or run this file."""

import numpy as np

import fssc


def ridge(X: np.ndarray, lam: float) -> np.ndarray:
    """Ridge regression of each sample on all the samples."""
    # X has shape (n_samples, n_features), after features and PCA. Column j of C reconstructs sample j.
    gram = X @ X.T
    return np.linalg.solve(gram + lam * np.eye(len(X)), gram)


fssc.add_method("ridge", ridge, lam=(0.001, 0.1, 100))  # minimum, default, maximum

if __name__ == "__main__":
    faces = fssc.load_sample("orl").take(range(100))
    print(fssc.cluster(faces, method="ridge", params={"lam": 0.5}, k=6).scores)
