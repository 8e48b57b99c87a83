from dataclasses import replace

import numpy as np
import pytest

from benchmarks.analyses import simulated_data
from benchmarks.error_rates import SETUP, gaussian_features
from bids_psyclass.analysis.candidates import Candidate
from bids_psyclass.analysis.cross_validation import cross_validate
from bids_psyclass.analysis.splits import make_folds
from bids_psyclass.cohort.exclusions import Exclusion, Reason
from bids_psyclass.execution.runner import Runner
from bids_psyclass.models.registry import model_class
from bids_psyclass.report.exclusions import exclusion_in_words, kind_in_words
from bids_psyclass.settings.options import Evaluation
from bids_psyclass.simulate.cohort import Site
from tests.datasets import dataset, group, metric, table, text_of


def test_variants_that_share_a_cache_keep_their_own_folds(tmp_path):
    labels, sites = np.arange(40) % 2, (np.arange(40) // 20).astype(str)

    def outputs(runner, labels=labels, seed=0, harmonize="none", **settings):
        data, evaluation = simulated_data(labels, sites=sites), Evaluation(folds=2, **settings)
        store = runner.store(gaussian_features(seed, labels, 0) + sites.astype(float)[:, None, None], "same name")
        candidate = Candidate.on(
            data, "same name", model_class("bandpower"), replace(SETUP, harmonize=harmonize), store
        )
        found = cross_validate(data, candidate, make_folds(labels, sites, evaluation), evaluation, runner, False)
        return np.concatenate([found.predictions.calibrated, found.predictions.sets])

    variants = [{}, {"harmonize": "center"}, {"coverage": 0.6}, {"random_seed": 1}, {"seed": 1}, {"labels": 1 - labels}]
    for variant in variants * 2:
        np.testing.assert_array_equal(outputs(Runner(folder=tmp_path), **variant), outputs(Runner(), **variant))
    assert len(list(tmp_path.glob("*.npz"))) == 2 * len(variants)


@pytest.mark.parametrize("reason", Reason)
def test_every_exclusion_has_words(reason):
    exclusion = Exclusion(reason, ("{x}",), 1, 2)
    assert exclusion_in_words(exclusion) and kind_in_words(exclusion)


def test_a_site_may_bear_the_name_of_a_kind_of_fold(tmp_path):
    sites = [Site(name, 128) for name in ("holdout", "external", "all")]
    out = group(
        dataset(tmp_path / "bids", n_each=15, sites=sites), tmp_path / "out", "--cv", "site", "--model", "bandpower"
    )
    assert set(table(out, "predictions").fold) == {"site holdout", "site external", "all"}
    assert metric(out, "n_people").value == table(out, "predictions").person.nunique() and "held out" not in text_of(
        out
    )
    effects = table(out, "effects")
    assert (
        set(effects.site) == {"all", "site all", "holdout", "external"}
        and not effects.duplicated(["marker", "site"]).any()
    )
