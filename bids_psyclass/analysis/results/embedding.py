"""The networks' held-out features in two dimensions, by UMAP or principal components."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bids_psyclass.analysis.data import Data
from bids_psyclass.analysis.model_results import ModelResults
from bids_psyclass.derivatives.rows import column
from bids_psyclass.derivatives.tables import About
from bids_psyclass.errors import missing_extra
from bids_psyclass.explain.embedding import embed

log = logging.getLogger(__name__)

#: UMAP draws neighbourhoods, and with fewer observations there are none to speak of.
_LEAST_FOR_UMAP = 10


@dataclass(frozen=True)
class EmbeddingRow:
    model: str = column(About.MODEL)
    method: str = column("umap or pca")
    participant_id: str = column(About.ID)
    dataset: str = column(About.DATASET)
    diagnosis: str = column(About.DIAGNOSIS)
    x: float = column("First coordinate of the held-out features, aligned across folds")
    y: float = column("Second coordinate")


TABLES = {"embedding": EmbeddingRow}


@dataclass(frozen=True)
class Embedding:
    embedding: list[EmbeddingRow]
    lacks_umap: bool


def compute(data: Data, models: Sequence[ModelResults], embedding: str, random_seed: int) -> Embedding | None:
    networks = [model for model in models if model.candidate.is_network]
    if not networks:
        return None
    wants_umap = embedding == "umap" and len(data.observations) >= _LEAST_FOR_UMAP
    lacks_umap = wants_umap and missing_extra("umap", "umap") is not None
    method, table = "umap" if wants_umap and not lacks_umap else "pca", []
    for model in networks:
        if method == "umap":
            log.info("Drawing the features of %s by UMAP, which can take a minute to compile.", model.name)
        components = model.principal_components()
        rows = np.flatnonzero(np.isfinite(components[:, 0]))
        for row, (x, y) in zip(rows.tolist(), embed(components[rows], method, random_seed).tolist(), strict=True):
            who, name = data.observations[row], data.target.classes[data.target.class_index[row]]
            table.append(EmbeddingRow(model.name, method, who.participant_id, who.dataset, name, x, y))
    return Embedding(table, lacks_umap)
