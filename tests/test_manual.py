"""The manual's commands, run as they stand."""

import re

import pytest

from bids_psyclass.simulate.cohort import Site, write_dataset
from docs.walkthrough import DOCS, run_commands
from tests.datasets import TWO, dataset, metric, people, said, table, text_of, with_columns, with_sessions

pytestmark = pytest.mark.slow
STUDIES = dict(re.findall(r"(?ms)^## (.*?)$(.*?)(?=^## |\Z)", (DOCS / "studies.md").read_text()))


def test_the_walk_through_gives_what_it_describes(tmp_path):
    run_commands((DOCS / "walkthrough.md").read_text(), tmp_path)
    out = tmp_path / "out"
    verdict, headline = said(out)
    assert verdict == "supported" and "date is unchecked" in headline and metric(out, "n_people").value == 48
    here, unseen = metric(out), metric(out, analysis="sites")
    assert here.ci_high - here.ci_low > 0.2 and unseen.value < here.value and said(out, "sites")[0] == "supported"
    assert "There are too few sites to estimate" in said(out, "sites")[1]
    found = table(out, "effects").query("site == 'all' and p_corrected < 0.05").marker
    assert any("alpha" in marker for marker in found) and not any("abspower_beta" in marker for marker in found)


def test_the_coordinators_walk_through_gives_what_it_describes(tmp_path):
    for seed, (name, diagnoses) in enumerate({"north": TWO, "south": TWO, "west": ["control"]}.items()):
        dataset(tmp_path / name, n_each=5, diagnoses=diagnoses, sites=[Site(name, 128)], seed=seed)
    run_commands((DOCS / "consortium.md").read_text(), tmp_path)
    (checksum,) = re.findall("[0-9a-f]{64}", (tmp_path / "protocol.toml").read_text())
    for out in (tmp_path / "combined", tmp_path / "pooled"):
        found = table(out, "sites").set_index("site").deviations.to_dict()
        assert found == {"north": "none", "south": "max_duration = 10", "west": "none"}
        assert checksum in text_of(out) and "different mean lengths" in text_of(out)
    assert [metric(tmp_path / name, "n_people").value for name in ("combined", "pooled")] == [20, 25]
    assert "only controls at west" in text_of(tmp_path / "combined") and not (tmp_path / "west-out/group").exists()


def cohort(site, seed):
    for place, person in enumerate(people(10, sites=[Site(site, 128)], duration_s=20, seed=seed)):
        score = place % 5 + 15 * (person.columns["diagnosis"] != "control")
        yield with_columns(person, BDI=score, change=place * 7 % 11, medication=("yes", "no")[place % 3 > 0])


@pytest.mark.parametrize("study", STUDIES)
def test_a_common_study_runs(tmp_path, study):
    first, later = list(cohort("here", 0)), list(cohort("here", 1))
    if "session" in STUDIES[study]:
        visits = [
            (person, session, signal.data, {})
            for session, signals in (("pre", first), ("post", later))
            for person, signal in zip(first, signals, strict=True)
        ]
        with_sessions(tmp_path / "bids", visits)
    else:
        write_dataset(tmp_path / "bids", first)
    write_dataset(tmp_path / "other", cohort("there", 2))
    run_commands(STUDIES[study], tmp_path)
    out = tmp_path / ("other-out" if "--apply-model" in STUDIES[study] else "out")
    n = table(out, "effects").n.max() if "--model none" in STUDIES[study] else metric(out, "n_people").value
    assert said(out)[0] != "invalid" and n >= 8
