import operator

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_psyclass.cohort.labels import notes_on_controls, order_classes, read_labels
from bids_psyclass.dataset.labels.reading import with_labels_file
from bids_psyclass.dataset.participants import Participants, read_participants, with_phenotype
from bids_psyclass.dataset.tables import Table
from bids_psyclass.errors import DataError, UsageError
from bids_psyclass.settings.options import Labelling
from tests.datasets import write_table


def participants(levels=None, **columns):
    rows = [
        {"participant_id": f"sub-{i}", **dict(zip(columns, cells, strict=True))}
        for i, cells in enumerate(zip(*columns.values(), strict=True))
    ]
    return Participants(
        Table("participants.tsv", ("participant_id", *columns), tuple(rows)), {"group": {"Levels": levels}}
    )


def classes(table, **options):
    labels = read_labels([table], Labelling(**options))[0]
    return [labels.diagnosis.get(row["participant_id"]) for row in table.table.rows]


def test_spellings_become_one_class():
    table = participants(GROUP=["MDD", "mdd.", "MDD", "HC", "Healthy Control", "CTL", None])
    assert classes(table) == ["MDD"] * 3 + ["control"] * 3 + [None]


def test_the_first_candidate_column_is_used_and_named():
    table = participants(TYPE=["1", "0"], GROUP=["PD", "Control"])
    assert classes(table) == ["PD", "control"]
    assert "column GROUP, not TYPE" in read_labels([table], Labelling())[0].notes[0]
    assert not read_labels([table], Labelling(label_column="group"))[0].notes


def test_codes_are_never_guessed():
    assert classes(participants({"zero": "mTBI", "one": "Control"}, group=["0", "1"])) == ["0", "1"]
    assert "--label-map" in notes_on_controls({"0", "1"})[0] and not notes_on_controls({"control", "MDD"})
    assert classes(participants({"0": "mTBI", "1": "Control"}, group=["0", "1.0"])) == ["mTBI", "control"]
    assert classes(participants(group=["0", "1"]), label_map=("0=TBI", "1=HC")) == ["TBI", "control"]


def test_without_a_diagnosis_column_the_others_are_listed():
    with pytest.raises(DataError, match=r"found: age, BDI\).*--label-column"):
        classes(participants(age=["3"], BDI=["4"]))


def test_classes_are_chosen_and_ordered():
    assert classes(participants(dx=["a", "b", "HC"]), classes=("B", "healthy")) == [None, "b", "control"]
    assert order_classes(["b", "control"], Labelling()) == (("control", "b"), "b")
    assert order_classes(["a", "b"], Labelling())[1] == "a"
    assert order_classes(["a", "b"], Labelling(classes=("b", "a")))[1] == "b"
    assert order_classes(["a", "b"], Labelling(positive_class="B"))[1] == "b"


def test_pooled_tables_may_differ_in_column_and_spelling():
    found = read_labels(
        [participants(dx=["MDD", "MDD", "HC"]), participants(group=["mdd", "Dep", "normal"])],
        Labelling(label_map=("Dep=MDD",)),
    )
    assert [list(labels.diagnosis.values()) for labels in found] == [["MDD", "MDD", "control"]] * 2


SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.none() | st.integers(-6, 6), min_size=1),
    st.sampled_from(list(SIGNS)),
    st.integers(-6, 6),
    st.sampled_from(["", " "]),
)
def test_a_rule_means_what_it_says(halves, sign, limit, space):
    table = participants(BDI=[None if half is None else str(half / 2).replace(".", ",") for half in halves])
    expected = ["x" if half is not None and SIGNS[sign](half, limit) else None for half in halves]
    rule = space.join(["x", ":", "bdi", sign, str(limit / 2)])
    if "x" in expected:
        assert classes(table, label_rule=(rule,)) == expected
    else:
        with pytest.raises(UsageError, match="fits nobody"):
            classes(table, label_rule=(rule,))


@pytest.mark.parametrize(
    ("rule", "message"),
    [("b:dx==MDX", "b:dx==MDX fits nobody .dx holds HC, MDD"), ("b:dx!=HCC", "a value that nobody has .dx holds HC")],
)
def test_a_rule_that_matches_nothing_is_refused_beside_one_that_does(rule, message):
    with pytest.raises(UsageError, match=message):
        classes(participants(dx=["HC", "MDD"]), label_rule=("a:dx==MDD" if "==" in rule else "b:dx==HC", rule))


def test_rules_join_conditions():
    table = participants(BDI=["20", "20", "3"], scid=["Current MDD", "none", "none"])
    assert classes(table, label_rule=("MDD:BDI>=13 & scid==current mdd", "HC:BDI<=7")) == ["MDD", None, "control"]


@pytest.mark.parametrize("rule", ["BDI>3", "a:BDI", "a:BDI>high", "a:print(1)", "a:3<BDI<9", "a:BDI=>3"])
def test_a_rule_that_cannot_be_parsed_is_refused(rule):
    with pytest.raises(UsageError, match="cannot read"):
        classes(participants(BDI=["1"]), label_rule=(rule,))


def test_overlapping_rules_are_refused():
    with pytest.raises(DataError, match="sub-0 fits the rules of a, b"):
        classes(participants(BDI=["5"]), label_rule=("a:BDI>1", "b:BDI>2"))


def test_labels_and_scores_come_from_other_tables(tmp_path):
    folders = ["sub-01", "sub-02"]
    write_table(tmp_path / "participants.tsv", ("participant_id", "diagnosis"), ("sub-01", "old"), ("sub-02", "old"))
    (tmp_path / "labels.csv").write_text("Subject;Group\n2;SZ\n1;HC\n")
    assert classes(
        with_labels_file(read_participants(tmp_path, folders), tmp_path / "labels.csv", tmp_path, folders)
    ) == ["control", "SZ"]
    for name, scores in (("first", (3, 20)), ("second", (20, 3))):
        write_table(
            tmp_path / "phenotype" / f"{name}.tsv", ("participant_id", "BDI"), *zip(folders, scores, strict=True)
        )
    with pytest.raises(DataError, match=r"as in first\.BDI"):
        with_phenotype(read_participants(tmp_path, folders), tmp_path, folders, ["BDI"])
    table = with_phenotype(read_participants(tmp_path, folders), tmp_path, folders, ["second.BDI"])
    assert classes(table, label_rule=("MDD:second.BDI>13",)) == ["MDD", None]
