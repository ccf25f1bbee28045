"""Networks with default settings on scikit-learn's small tables, beside a linear model."""

import common
import numpy as np
from sklearn import datasets, linear_model, model_selection, pipeline, preprocessing

import onn

options = common.start(__doc__)
CASES = {
    "iris": (datasets.load_iris, 16, "classification"),
    "wine": (datasets.load_wine, 16, "classification"),
    "digits": (datasets.load_digits, 65, "classification"),
    "diabetes": (datasets.load_diabetes, 16, "regression"),
}

for name, (load, n, task) in list(CASES.items())[: 1 if options.quick else None]:
    x, y = load(return_X_y=True)
    classes = task == "classification"
    linear = linear_model.LogisticRegression() if classes else linear_model.LinearRegression()
    linear = pipeline.make_pipeline(preprocessing.StandardScaler(), linear)
    scores = []
    for split in range(1 if options.quick else 5):
        x_train, x_test, y_train, y_test = model_selection.train_test_split(
            x, y, random_state=split, stratify=y if classes else None
        )
        start = onn.ONN(n, features="vector")
        model = onn.train(start, (x_train, y_train), task=task, progress=False).model
        linear.fit(x_train, y_train)
        scores.append([onn.score(model, (x_test, y_test)), linear.score(x_test, y_test)])
    (optical, baseline), worst = np.mean(scores, axis=0), np.min(scores, axis=0)[0]
    print(f"{name}, n = {n}: {optical:.3f} (worst split {worst:.3f}), linear {baseline:.3f}")
