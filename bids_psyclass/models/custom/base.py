"""What the two kinds of users' models share: options for their code, and a check that it is still the same."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from bids_psyclass.arrays import FloatArray
from bids_psyclass.errors import UsageError
from bids_psyclass.models.base import Model, State
from bids_psyclass.models.custom.code import Code


class CustomModel(Model):
    """A model made of a user's code. Its `Options` have the table `arguments`, which goes to that code."""

    @property
    def code(self) -> Code:
        assert self.setup.code
        return self.setup.code

    @classmethod
    def check_options(cls, name: str, given: Mapping[str, object]) -> dict[str, Any]:
        declared = {item.name for item in fields(cls.Options)}
        others = {key: value for key, value in given.items() if key.replace("-", "_") not in declared}
        checked = super().check_options(name, {key: value for key, value in given.items() if key not in others})
        checked["arguments"] = checked.get("arguments", {}) | others
        try:
            json.dumps(checked["arguments"])
        except TypeError:
            raise UsageError(
                f"[models.{name}] takes numbers, text, lists and tables. Put the rest in the code."
            ) from None
        return checked

    def probe(self) -> FloatArray:
        """Predict some fixed, random examples, by which changed code is recognised."""
        raise NotImplementedError

    def require_same(self, state: State) -> None:
        found = self.probe()
        if found.shape != state["probe"].shape or not np.allclose(found, state["probe"], rtol=1e-2, atol=1e-3):
            raise UsageError(
                f"{self.code.source} does not give the answers that the saved model gave, so it is other code. "
                "Name the code as it was when the model was trained."
            )


def made_up(shape: tuple[int, ...]) -> FloatArray:
    """Draw fixed random values, by the generator whose numbers NumPy promises never to change."""
    return np.random.RandomState(0).standard_normal(shape).astype(np.float32)
