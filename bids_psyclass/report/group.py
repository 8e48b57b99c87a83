"""The group report, from an analysis's record and tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from urllib.parse import quote

from markupsafe import Markup

from bids_psyclass.cohort.exclusions import EXCLUSIONS
from bids_psyclass.derivatives.analysis import WIDE_TABLES, AnalysisFiles
from bids_psyclass.derivatives.analysis_record import AnalysisRecord
from bids_psyclass.derivatives.tables import (
    CohortRow,
    GroupSaliencyRow,
    LeakageRow,
    MetricRow,
    PredictionRow,
    ScoreRow,
    Tables,
)
from bids_psyclass.report import brain, performance
from bids_psyclass.report.advice import next_steps
from bids_psyclass.report.charts import Axis, Estimate, colour, estimates
from bids_psyclass.report.effects import contrast_views, microstate_grid
from bids_psyclass.report.html import figure, render
from bids_psyclass.report.images import montage_of
from bids_psyclass.report.saliency import band_power_grid, grouped, saliency_grid, stable_share
from bids_psyclass.report.wording import methods, protocol_in_words

#: The table of recordings shows at most so many, the most doubtful first.
_MOST_RECORDINGS = 300


def group_report(analysis: AnalysisFiles, record: AnalysisRecord, tables: Tables) -> str:
    report = _Report(analysis, record, tables)
    paragraph, works = methods(record)
    return render(
        "group.html",
        title=record.title if len(record.datasets) == 1 and not record.centre else " + ".join(record.datasets),
        simulated=record.simulated,
        analysis=analysis.name,
        record=record,
        tables=tables,
        written=[name for name, rows in vars(tables).items() if rows]
        + [name for name in WIDE_TABLES if analysis.path(f"{name}.tsv").exists()],
        protocol=protocol_in_words(record),
        steps=next_steps(record, tables),
        methods=paragraph,
        works=works,
        **report.cohort(),
        metrics=report.metrics,
        **(report.scores(record.target) if record.target else report.classes()),
        **report.refits(),
        **report.physiology(),
        **report.explanations(),
        **report.quality(),
    )


@dataclass(frozen=True)
class _Report:
    """Each method gives the template's values for one section."""

    analysis: AnalysisFiles
    record: AnalysisRecord
    tables: Tables

    @cached_property
    def predictions(self) -> dict[str, list[PredictionRow]]:
        """The cross-validated ones, by model."""
        rows = (row for row in self.tables.predictions if isinstance(row, PredictionRow) and row.fold != "holdout")
        return grouped(rows, lambda row: row.model)

    @cached_property
    def metrics(self) -> dict[str, dict[str, dict[str, MetricRow]]]:
        """By model, scope and name."""
        metrics: dict[str, dict[str, dict[str, MetricRow]]] = {}
        for row in self.tables.metrics:
            metrics.setdefault(row.model, {}).setdefault(row.scope, {})[row.metric] = row
        return metrics

    def cohort(self) -> dict[str, Any]:
        units = {(row.person, row.diagnosis): row for row in self.tables.predictions}.values()
        by_site = grouped(units, lambda row: row.site or "all")
        analysed = {(row.dataset, row.participant_id) for row in self.tables.quality if row.status == "used"}
        return {
            "sites": {
                site: (Counter(row.diagnosis for row in own), len({row.person for row in own}))
                for site, own in sorted(by_site.items())
            },
            "traits": _traits(self.tables.cohort),
            "n_people": len({row.person for row in units}),
            "totals": {row.class_: row.n for row in self.tables.cohort if row.variable == "people"},
            "partly_excluded": sum(
                str(row.reason).startswith(EXCLUSIONS) and (row.dataset, row.participant_id) in analysed
                for row in self.tables.quality
            ),
            "reasons": Counter(row.reason for row in self.tables.quality if row.status == "skipped"),
        }

    def scores(self, target: str) -> dict[str, Any]:
        first, fits = self.record.models[0].name, {model: own["all"]["r2"] for model, own in self.metrics.items()}
        rows = [
            row for row in self.tables.predictions if (row.model, row.repeat) == (first, 1) and row.fold != "holdout"
        ]
        return {
            "scatter": performance.predicted_against_observed(
                [row for row in rows if isinstance(row, ScoreRow)], target
            ),
            "fits": performance.fits(fits, "R² of each model") if fits[first].value is not None else None,
            "confounds": self._confounds(None),
        }

    def classes(self) -> dict[str, Any]:
        metrics = self.metrics
        first, positive = next(iter(self.predictions.values())), self.record.positive_class
        present, repeats = self.record.classes_present, len({row.repeat for row in first})
        found = {
            "decision": performance.decision_curves(self.tables.decision) if self.tables.decision else None,
            "confusion": performance.confusion(first, self.record.classes, repeats),
            "confounds": self._confounds(next(iter(metrics.values()))["all"]["auc"]),
        }
        if len(present) < 2:
            return found | dict.fromkeys(("accuracies", "roc", "reliability"))
        held = grouped(
            (row for row in self.tables.predictions if isinstance(row, PredictionRow) and row.fold == "holdout"),
            lambda row: row.model,
        )
        balanced = {model: scopes["all"]["balanced_accuracy"] for model, scopes in metrics.items()}
        return found | {
            "accuracies": performance.accuracies(balanced, len(present), "Balanced accuracy of each model"),
            "roc": self._roc(self.predictions),
            "held_roc": self._roc(held) if held else None,
            "reliability": performance.reliability(first, [positive] if positive else present, len(first) // repeats),
        }

    def _roc(self, by_model: dict[str, list[PredictionRow]]) -> Markup | None:
        first, positive = next(iter(by_model.values())), self.record.positive_class
        present = [name for name in self.record.classes if any(row.diagnosis == name for row in first)]
        if not present[1:]:
            return None
        if positive:
            return performance.roc({model: (rows, positive) for model, rows in by_model.items()})
        return performance.roc({name: (first, name) for name in present})

    def _confounds(self, model_auc: MetricRow | None) -> Markup | None:
        found = sorted(self.record.confounds, key=lambda finding: -(finding.auc or 0))
        if not found:
            return None
        marks = [Estimate(item.name, item.auc or 0, ink=colour(1) if item.alike else "#66717d") for item in found]
        axis = Axis("AUC; dashed: chance", 0, 1)
        model = [performance.estimate("the model", model_auc)] if model_auc else []
        return estimates([*model, *marks], axis, 0.5, "Confounds beside the model")

    def refits(self) -> dict[str, Any]:
        n_classes, ablations = len(self.record.classes_present), {}
        balanced = (row for row in self.tables.ablation if row.metric in ("balanced_accuracy", "r2"))
        for (model, kind), own in grouped(balanced, lambda row: (row.model, row.ablation)).items():
            title = f"{model} by {kind}"
            parts = {("+ " if "+" in row.part else "") + row.part.rpartition("+")[2]: row for row in own}
            ablations[model, kind] = (
                performance.fits(parts, title)
                if self.record.target
                else performance.accuracies(parts, n_classes, title)
            )
        leaks, axis = list(map(_leak, self.tables.leakage)), Axis("Windows classed rightly", 0, 1, ".0%")
        by_model = grouped(self.tables.loss, lambda row: row.model)
        return {
            "ablations": ablations,
            "by_class": {
                model: grouped(rows, lambda row: row.part)
                for model, rows in grouped(
                    (row for row in self.tables.ablation if row.class_), lambda row: row.model
                ).items()
            },
            "leakage": estimates(leaks, axis, 1 / n_classes, "Leakage check") if leaks else None,
            "losses": {model: performance.losses(rows) for model, rows in by_model.items()},
        }

    def physiology(self) -> dict[str, Any]:
        montage, statmaps = montage_of(self.record.positions), self.record.statmaps
        return {
            "effects": contrast_views(self.tables.effects, self.record.contrasts, montage),
            "microstates": microstate_grid(self.tables.microstates, montage) if self.tables.microstates else None,
            "spectra": brain.class_spectra(self.tables.spectra, self.record.classes),
            "band_power": band_power_grid(self.tables.bandpower, montage),
            "coherence": brain.connectivity(self.tables.connectivity, montage, "coh"),
            "measures": {
                measure: brain.connectivity(rows, montage, measure)
                for measure, rows in grouped(self.tables.connectivitymeans, lambda row: row.measure).items()
                if measure != "coh"
            },
            "sources": brain.source_maps(self.analysis.root, statmaps) if statmaps else None,
        }

    def explanations(self) -> dict[str, Any]:
        montage, classes = montage_of(self.record.positions), self.record.classes
        saliency = grouped(map(_side_by_side, self.tables.saliency), lambda row: (row.model, row.method))
        inner = grouped(self.tables.attention, lambda row: (row.model, row.kind))
        embeddings = grouped(self.tables.embedding, lambda row: row.model)
        correlations = grouped(self.tables.correlation, lambda row: (row.model, row.column_))
        return {
            "saliency": {key: saliency_grid(rows, montage) for key, rows in saliency.items()},
            "stable": {key: stable_share(rows) for key, rows in saliency.items()},
            "gradcam": {
                model: brain.gradcam(rows, montage)
                for model, rows in grouped(self.tables.gradcam, lambda row: row.model).items()
            },
            "inner": {key: brain.inner_weights(rows, montage) for key, rows in inner.items()},
            "embeddings": {model: brain.embedding(rows, classes) for model, rows in embeddings.items()},
            "correlations": {
                key: brain.correlations(rows, list(dict.fromkeys([*classes, *(row.class_ for row in rows)])))
                for key, rows in correlations.items()
            },
        }

    def quality(self) -> dict[str, Any]:
        rows = sorted(
            self.tables.quality,
            key=lambda row: (row.status == "used", -1 if row.rejected_share is None else -row.rejected_share),
        )
        own = None if self.record.centre else self.record.datasets[0]
        return {
            "recordings": [
                (row, f"../{quote(row.participant_id)}.html" if row.dataset == own else None)
                for row in rows[:_MOST_RECORDINGS]
            ]
        }


def _traits(rows: Sequence[CohortRow]) -> dict[str, dict[str, str]]:
    """By a variable or its level, each class's count, or mean and standard deviation."""
    traits: dict[str, dict[str, str]] = {}
    for row in (row for row in rows if row.variable not in ("people", "site")):
        if row.mean is None:
            name = f"{row.variable}, known for" if row.level is None else f"{row.variable}: {row.level}"
            traits.setdefault(name, {})[row.class_] = str(row.n)
        else:
            traits.setdefault(f"{row.variable}, mean (SD)", {})[row.class_] = (
                f"{row.mean:.1f} ({figure(row.sd, '.1f')})"
            )
    return traits




