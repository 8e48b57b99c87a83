"""
An accuracy that comes from age
===============================

``evaluate`` tests any scikit-learn estimator on any table of features against the covariates.
"""

# %%
# Here the patients are older than the controls, and the features depend on nothing but age.
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import bids_psyclass

rng = np.random.default_rng(0)
y = np.repeat(["control", "patient"], 60)
is_patient = (y == "patient")[:, None]
covariates = pd.DataFrame({"age": rng.normal(40 + 12 * is_patient[:, 0], 8), "sex": rng.choice(["F", "M"], len(y))})
X = covariates[["age"]].to_numpy() / 10 + rng.normal(size=(len(y), 10))

result = bids_psyclass.evaluate(LogisticRegression(), X, y, covariates=covariates)
print(result.verdict)
result.plot("roc")

# %%
# The ROC curve looks good, but age alone does as well.
result.plot("confounds")

# %%
# If three features also differ with the diagnosis, the model adds to what age predicts.
X[:, :3] += 1.5 * is_patient
result = bids_psyclass.evaluate(LogisticRegression(), X, y, covariates=covariates)
print(result.verdict)
print(result.table("addedvalue")[["metric", "covariates_only", "with_eeg", "p"]].round(3))
