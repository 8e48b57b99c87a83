"""The group report, from an analysis's record and tables."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from urllib.parse import quote

from markupsafe import Markup

from bids_psyclass.derivatives.analysis import TABLES, Analysis
from bids_psyclass.derivatives.storage import number
from bids_psyclass.report import brain, performance
from bids_psyclass.report.charts import Axis, Estimate, colour, estimates
from bids_psyclass.report.html import render
from bids_psyclass.report.images import montage_of, scalp_grid
from bids_psyclass.report.saliency import Row, by_class_and_band, grouped, saliency_grid
from bids_psyclass.report.wording import Record, methods, protocol_in_words

#: The table of recordings shows at most so many, the most doubtful first.
_MOST_RECORDINGS = 300


def group_report(analysis: Analysis, record: Record) -> str:
    tables = {table: analysis.rows(table) for table in TABLES}
    report = _Report(analysis, record, tables)
    paragraph, works = methods(record)
    return render(
        "group.html",
        title=record["Title"] if len(record["Datasets"]) == 1 else " + ".join(record["Datasets"]),
        simulated=record["Simulated"],
        analysis=analysis.name,
        record=record,
        tables=tables,
        protocol=protocol_in_words(record),
        methods=paragraph,
        works=works,
        **report.cohort()
        | report.scores()
        | report.probes()
        | report.physiology()
        | report.explanations()
        | report.quality(),
    )


@dataclass(frozen=True)
class _Report:
    analysis: Analysis
    record: Record
    tables: dict[str, list[Row]]

    @property
    def classes(self) -> list[str]:
        return list(self.record["Classes"])

    @cached_property
    def predictions(self) -> dict[str, list[Row]]:
        """The cross-validated ones, by model."""
        return grouped((row for row in self.tables["predictions"] if row["fold"] != "holdout"), "model")

    def cohort(self) -> dict[str, Any]:
        people = {row["person"]: row for row in self.tables["predictions"]}.values()
        sites = {site: Counter(row["diagnosis"] for row in own) for site, own in grouped(people, "site").items()}
        reasons = Counter(row["reason"] for row in self.tables["quality"] if row["status"] == "skipped")
        return {
            "sites": dict(sorted(sites.items())),
            "totals": Counter(row["diagnosis"] for row in people),
            "reasons": reasons,
        }

    def scores(self) -> dict[str, Any]:
        metrics = {
            model: {scope: {row["metric"]: row for row in rows} for scope, rows in grouped(own, "scope").items()}
            for model, own in grouped(self.tables["metrics"], "model").items()
        }
        first, positive = next(iter(self.predictions.values())), self.record["PositiveClass"]
        present = self.record["ClassesPresent"]
        curves = (
            {model: (rows, positive) for model, rows in self.predictions.items()}
            if positive
            else {name: (first, name) for name in present}
        )
        balanced = {model: scopes["all"]["balanced_accuracy"] for model, scopes in metrics.items()}
        repeats = len(grouped(first, "repeat"))
        return {
            "metrics": metrics,
            "accuracies": len(present) > 1
            and performance.accuracies(balanced, len(self.record["ClassesPresent"]), "Balanced accuracy of each model"),
            "roc": len(present) > 1 and performance.roc(curves),
            "reliability": len(present) > 1
            and performance.reliability(first, [positive] if positive else present, len(first) // repeats),
            "confusion": performance.confusion(first, self.classes, repeats),
            "confounds": self._confounds(next(iter(metrics.values()))["all"]["auc"]),
        }

    def _confounds(self, model_auc: Row) -> Markup | None:
        found = sorted(self.record["Confounds"], key=lambda finding: -finding["auc"])
        marks = [Estimate(item["name"], item["auc"], ink=colour(1) if item["alike"] else "#66717d") for item in found]
        axis = Axis("AUC; dashed: chance", 0, 1)
        return (
            estimates([performance.estimate("the model", model_auc), *marks], axis, 0.5, "Confounds beside the model")
            if marks
            else None
        )

    def probes(self) -> dict[str, Any]:
        ablations = {}
        for model, rows in grouped(
            (row for row in self.tables["ablation"] if row["metric"] == "balanced_accuracy"), "model"
        ).items():
            for kind, own in grouped(rows, "ablation").items():
                parts = {("+ " if "+" in row["part"] else "") + row["part"].rpartition("+")[2]: row for row in own}
                ablations[model, kind] = performance.accuracies(
                    parts, len(self.record["ClassesPresent"]), f"{model} by {kind}"
                )
        leaks = [
            Estimate(
                f"{row['model']}, {'by person' if valid else 'INVALID'}",
                number(row["value"]),
                0,
                number(row["value"]),
                colour(not valid),
            )
            for row in self.tables["leakage"]
            for valid in [row["valid"] == "yes"]
        ]
        return {
            "ablations": ablations,
            "leakage": leaks
            and estimates(
                leaks,
                Axis("Windows classed rightly", 0, 1, ".0%"),
                1 / len(self.record["ClassesPresent"]),
                "Leakage check",
            ),
            "losses": {
                model: performance.losses(rows) for model, rows in grouped(self.tables["loss"], "model").items()
            },
        }

    def physiology(self) -> dict[str, Any]:
        montage = montage_of(self.record["Positions"])
        return {
            "spectra": brain.class_spectra(self.tables["spectra"], self.classes),
            "band_power": scalp_grid(*by_class_and_band(self.tables["bandpower"], montage), montage),
            "coherence": brain.coherence(self.tables["connectivity"], montage),
            "sources": self.record["Statmaps"] and brain.source_maps(self.analysis.root, self.record["Statmaps"]),
        }

    def explanations(self) -> dict[str, Any]:
        montage = montage_of(self.record["Positions"])

        def each(table: str, column: str) -> list[tuple[tuple[str, str], list[Row]]]:
            by_model = grouped(self.tables[table], "model").items()
            return [((model, kind), own) for model, rows in by_model for kind, own in grouped(rows, column).items()]

        # Channel occlusion has one map a class, which sit better side by side.
        turned = {"class": "band", "band": "class"}
        saliency = {
            key: saliency_grid(
                [row | {new: row[old] for new, old in turned.items()} for row in rows]
                if key[1] == "channel_occlusion"
                else rows,
                montage,
            )
            for key, rows in each("saliency", "method")
        }
        return {
            "saliency": saliency,
            "inner": {key: brain.inner_weights(rows, montage) for key, rows in each("attention", "kind")},
            "embeddings": {key[0]: brain.embedding(rows, self.classes) for key, rows in each("embedding", "method")},
            "correlations": {
                key: brain.correlations(rows, self.classes) for key, rows in each("correlation", "column")
            },
        }

    def quality(self) -> dict[str, Any]:
        rows = sorted(
            self.tables["quality"],
            key=lambda row: (row["status"] == "used", -number(row["rejected_share"].replace("n/a", "1"))),
        )
        own = self.record["Datasets"][0]
        return {
            "recordings": [
                (row, f"../{quote(row['participant_id'])}.html" if row["dataset"] == own else None)
                for row in rows[:_MOST_RECORDINGS]
            ]
        }
