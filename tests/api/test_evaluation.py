import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.sparse import coo_matrix
from scipy.special import expit
from sklearn import config_context
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RepeatedStratifiedKFold,
    ShuffleSplit,
    StratifiedGroupKFold,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC, LinearSVC

import bids_psyclass as bp
from tests.datasets import ROOT, group, table

N = 80
RNG = np.random.default_rng(0)
Y = np.arange(N) % 2
NOISE = RNG.standard_normal((N, 6))
X = NOISE + 0.9 * Y[:, None]
COVARIATES = pd.DataFrame({"Age": RNG.uniform(20, 70, N), "gender": RNG.choice(["M", "F"], N)})
SITES = np.array(list("abcd"))[np.arange(N) // 20]
MODEL = LogisticRegression()


def value(result, metric, scope="all"):
    return result.table("metrics").set_index(["scope", "metric"]).value[scope, metric]


def test_each_verdict():
    by_age = NOISE + 0.2 * COVARIATES.Age.to_numpy()[:, None]
    assert bp.evaluate(MODEL, X, Y, covariates=COVARIATES).verdict == "supported"
    assert bp.evaluate(MODEL, X, Y).verdict == "unchecked"
    assert bp.evaluate(MODEL, NOISE, Y, covariates=COVARIATES).verdict == "chance"
    assert bp.evaluate(MODEL, by_age, COVARIATES.Age > 45, covariates=COVARIATES).verdict == "confounded"
    assert bp.evaluate(MODEL, X[:4], Y[:4]).verdict == "too_few"


@pytest.mark.parametrize(
    "estimator",
    [
        LinearSVC(),
        KNeighborsClassifier(),
        GridSearchCV(MODEL, {"C": [0.1, 1]}, cv=2),
        make_pipeline(
            make_column_transformer((OneHotEncoder(), ["site"]), remainder=SimpleImputer()), LogisticRegression()
        ),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_any_estimator_gets_the_table_as_it_is(estimator):
    features = pd.DataFrame(X).add_prefix("x")
    if hasattr(estimator, "steps"):
        features = features.assign(site=SITES, x0=features.x0.mask(features.x0 > 2))
    assert value(bp.evaluate(estimator, features, Y), "auc") > 0.8 and not hasattr(estimator, "classes_")


def test_nothing_that_is_fitted_sees_a_test_label():
    wide = np.random.default_rng(1).standard_normal((N, 2000))
    assert value(bp.evaluate(make_pipeline(SelectKBest(k=10), MODEL), wide, Y), "auc") < 0.68


def test_a_groups_rows_stay_together_and_count_once():
    rows = np.repeat(np.arange(30), 6)
    fingerprints, model = NOISE[rows] + 0.05 * RNG.standard_normal((180, 6)), KNeighborsClassifier(3)
    assert value(bp.evaluate(model, fingerprints, Y[rows]), "auc") > 0.95
    result = bp.evaluate(model, fingerprints, Y[rows], groups=rows)
    assert (result.verdict, value(result, "n_people")) == ("chance", 30)
    assert result.table("predictions").groupby("person").fold.nunique().max() == 1


def test_labels_and_the_positive_class():
    for labels, classes, positive in (
        (Y, ["0", "1"], "1"),
        (np.array(["no", "yes"])[Y], ["no", "yes"], "yes"),
        (Y == 1, ["False", "True"], "True"),
        (np.array(["HC", "AD"])[Y], ["control", "AD"], "AD"),
    ):
        result = bp.evaluate(MODEL, X, labels)
        assert result.table("predictions").filter(regex="^p_").columns.tolist() == [f"p_{name}" for name in classes]
        assert value(result, "sensitivity") == value(result, "sensitivity", f"class:{positive}")
    result = bp.evaluate(MODEL, X, Y, positive_class=0)
    assert value(result, "sensitivity") == value(result, "sensitivity", "class:0") != value(result, "specificity")


def test_the_estimator_gets_the_users_labels_and_groups():
    labels = np.array(["MDD", "HC"])[Y]
    search = GridSearchCV(LogisticRegression(class_weight={"MDD": 1, "HC": 2}), {"C": [1]}, cv=GroupKFold(2))
    assert value(bp.evaluate(search, X, labels, groups=np.arange(N) % 40), "auc") > 0.85
    with config_context(enable_metadata_routing=True):
        assert value(bp.evaluate(make_pipeline(StandardScaler(with_mean=False), MODEL), coo_matrix(X), Y), "auc") > 0.85


def test_identical_rows_count_as_one_participant_unless_they_are_coarse(caplog):
    result = bp.evaluate(KNeighborsClassifier(1), np.tile(NOISE, (2, 1)), np.tile(Y, 2))
    assert (result.verdict, value(result, "n_people")) == ("chance", N) and "0 = 80" in caplog.text
    assert value(bp.evaluate(MODEL, (X > 0.5).astype(float), Y), "n_people") == N


@pytest.mark.parametrize("form", ["months", "periods", "hours", "durations"])
def test_a_time_is_a_quantity(form):
    time = NOISE[:, 0]
    months = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(900 * time, "D")).dt.to_period("M")
    column = {
        "months": months.astype(str),
        "periods": months,
        "hours": pd.Timestamp("2020-01-01 12:00") + pd.to_timedelta(2 * time, "h"),
        "durations": pd.to_timedelta(time, "D"),
    }[form]
    assert bp.evaluate(MODEL, NOISE, time > 0, covariates=COVARIATES.assign(when=column)).verdict == "confounded"


def test_effects_do_not_depend_on_the_unit():
    scaled = np.c_[X[:, :2] * [1e-14, 1e9], np.full(N, 1e6 + 0.1)]
    np.testing.assert_allclose(bp.compute_effects(scaled, Y).effect, bp.compute_effects(X[:, :2], Y).effect)


def test_a_score_and_its_report(tmp_path, browser):
    score = pd.Series(X[:, 0] * 5 + NOISE[:, 1], name="BDI")
    result = bp.evaluate(Ridge(), X, score, sites=SITES, covariates=COVARIATES, cv="site")
    assert result.verdict == "supported" and value(result, "r2") > 0.9 and "predicted BDI in 80" in str(result)
    page = browser.new_page()
    page.goto(result.save_report(tmp_path / "report.html").as_uri())
    page.click("#unfold")
    text = page.inner_text("main")
    assert "6 features" in text and not re.search("EEG|channel|recording|--[a-z]", text)
    assert list(tmp_path.iterdir()) == [tmp_path / "report.html"]


def test_adjusting_and_harmonising():
    ill = COVARIATES.Age + RNG.normal(0, 8, N) > 45
    by_age = NOISE + 0.2 * COVARIATES.Age.to_numpy()[:, None]
    assert value(bp.evaluate(MODEL, by_age, ill, covariates=COVARIATES), "auc") > 0.85
    assert value(bp.evaluate(MODEL, by_age, ill, covariates=COVARIATES, confounds="age"), "auc") < 0.68
    shifted = X + 20 * RNG.standard_normal((4, 6))[np.arange(N) // 20]
    plain, centred = (bp.evaluate(MODEL, shifted, Y, sites=SITES, cv="site", harmonize=way) for way in (None, "center"))
    assert value(plain, "balanced_accuracy") < 0.7 < 0.8 < value(centred, "balanced_accuracy")


def test_a_splitter_of_scikit_learn_gives_the_folds():
    splitter = RepeatedStratifiedKFold(n_splits=4, n_repeats=2, random_state=0)
    predictions = bp.evaluate(MODEL, X, Y, cv=splitter).table("predictions")
    tested = [rows.participant_id.astype(int).tolist() for _, rows in predictions.groupby(["repeat", "fold"])]
    assert tested == [test.tolist() for _, test in splitter.split(X, Y)]
    assert bp.evaluate(MODEL, X, Y, groups=np.arange(N) % 40, cv=StratifiedGroupKFold(4)).verdict == "unchecked"
    assert bp.evaluate(MODEL, X, Y, cv=3).table("predictions").fold.nunique() == 3


def with_gap(values):
    values = np.array(values, float)
    values[3] = np.nan
    return values


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"estimator": "forest"}, "estimator must be"),
        ({"estimator": LogisticRegression}, "estimator must be"),
        ({"estimator": KMeans()}, "estimator must be a classifier or a regressor"),
        ({"X": X[:, 0]}, "X must have the shape"),
        ({"X": with_gap(X)}, "X has missing .* columns 0, 1"),
        ({"X": pd.DataFrame(X, index=Y)}, "index of X repeats"),
        ({"X": pd.DataFrame(X), "y": pd.Series(Y)[::-1]}, "index of y differs"),
        (
            {"y": pd.Series(Y), "covariates": COVARIATES.sort_values("Age")},
            "index of covariates differs from that of y",
        ),
        ({"covariates": {"age": COVARIATES.Age, "sex": COVARIATES.gender.sort_values()}}, "index of covariates..sex"),
        ({"estimator": SVC(kernel="precomputed")}, "estimator takes a precomputed"),
        ({"estimator": FrozenEstimator(LogisticRegression().fit(X, Y))}, "estimator is or holds a Frozen"),
        ({"cv": 3, "folds": 7}, "folds has no effect"),
        ({"y": Y[1:]}, "y has 79 rows, and X has 80"),
        ({"y": np.c_[Y, Y]}, "y must have one value"),
        ({"y": with_gap(Y)}, r"y is missing in 1 row \(at 3\)"),
        ({"y": np.zeros(N)}, "y needs two classes"),
        ({"y": X[:, 0]}, "use a regressor"),
        ({"estimator": Ridge(), "y": SITES}, "y must be numbers"),
        ({"estimator": Ridge(), "prevalence": 0.1}, "prevalence is for classes"),
        ({"groups": with_gap(Y)}, "groups is missing"),
        ({"sites": SITES[:9]}, "sites has 9 rows"),
        ({"covariates": COVARIATES[:9]}, "covariates has 9 rows"),
        ({"covariates": {"id": [f"sub-{i}" for i in range(N)]}}, "column id of covariates"),
        ({"covariates": COVARIATES, "confounds": ["dose"]}, "confounds names dose"),
        ({"fold": 3}, "no option fold. .*folds"),
        ({"folds": 1}, "folds"),
        ({"positive_class": "ill"}, "positive_class names ill"),
        ({"cv": "site"}, "cv='site' needs two sites .* Give sites"),
        ({"cv": "site", "sites": SITES, "groups": np.arange(N) % 40}, "groups 0, 1.* on both sides"),
        ({"cv": KFold(4), "groups": np.arange(N) % 40}, "cv puts the groups 0, 1.* on both sides"),
        ({"cv": ShuffleSplit(random_state=0)}, "cv tests a row twice"),
        ({"cv": [(np.arange(60), np.arange(60, 80))]}, "cv leaves 60 rows untested"),
        ({"cv": KFold(4), "repeats": 2}, "repeats has no effect"),
        ({"harmonize": "controls"}, "harmonize='controls' needs"),
    ],
)
def test_a_wrong_argument_is_named(arguments, words):
    with pytest.raises(bp.PsyclassError, match=words) as caught:
        bp.evaluate(**{"estimator": MODEL, "X": X, "y": Y} | arguments)
    assert isinstance(caught.value, ValueError) and "--" not in str(caught.value)


def test_effects_are_hedges_g():
    effects = bp.compute_effects(pd.DataFrame(X).add_prefix("x"), Y).set_index("marker")
    ill, well = X[Y == 1, 0], X[Y == 0, 0]
    d = (ill.mean() - well.mean()) / np.sqrt((ill.var(ddof=1) + well.var(ddof=1)) / 2)
    assert effects.effect["x0"] == pytest.approx(d * (1 - 3 / (4 * N - 9)), rel=1e-3) and set(effects.contrast) == {
        "1 vs 0"
    }
    assert set(bp.compute_effects(X, pd.Series(X[:, 0], name="BDI"), SITES).site) == {"all", *"abcd"}
    with pytest.raises(ValueError, match="X to be a table of numbers"):
        bp.compute_effects(pd.DataFrame({"a": SITES}), Y)


def test_a_loaded_analysis_gives_its_data_and_they_give_its_effects(analysed):
    results = bp.load(analysed)
    data, stored = results.data(), results.table("effects")
    assert data.groups.tolist() == results.table("markers").participant_id.tolist() and set(data.sites) == {"one"}
    assert data.y.tolist() == results.table("participants").diagnosis.tolist()
    effects = bp.compute_effects(data.X, data.y, data.sites, data.covariates[["age", "sex"]])
    pd.testing.assert_frame_equal(effects, stored, check_exact=False, atol=0.01)
    result = bp.evaluate(
        make_pipeline(SimpleImputer(), MODEL), data.X, data.y, data.groups, data.sites, data.covariates
    )
    folds = [rows.table("predictions").set_index("person").fold.to_dict() for rows in (result, results)]
    assert folds[0] == folds[1]


def test_the_data_of_an_analysis_stay_when_the_table_changes(bids, tmp_path):
    out = group(bids, tmp_path, "--target", "age", "--model", "bandpower")
    before = table(out, "predictions").sort_values("participant_id").observed.tolist()
    (out / "participants.tsv").write_text("participant_id\tage\nsub-01\t1\n")
    data = bp.load(out).data()
    assert data.y.tolist() == before and data.y.name == "age" and "age" not in data.covariates


def test_an_analysis_of_release_0_2_gives_its_data_with_a_warning(study_0_2):
    (path,) = (path for path in study_0_2.glob("*/group/desc-main_markers.tsv") if "archive" not in str(path))
    with pytest.warns(UserWarning, match="did not keep its covariates"):
        data = bp.load(path.parents[1]).data()
    assert len(data.X) == len(data.y) == data.covariates.age.count() and data.y.nunique() == 2


@pytest.fixture(scope="module")
def four_sites():
    if not (path := ROOT.parent / "shared/data/foursites.tsv").exists():
        pytest.skip("foursites.tsv is not at ../shared/data.")
    return pd.read_csv(path, sep="\t", index_col="participant_id")


def verdicts(four_sites, chances, n):
    model = make_pipeline(SimpleImputer(), StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.8))
    features, covariates = four_sites.drop(columns=["age", "sex", "site"]), four_sites[["age", "sex"]]
    draws = (np.random.default_rng(seed).random(len(four_sites)) < chances for seed in range(n))
    return Counter(bp.evaluate(model, features, y, None, four_sites.site, covariates).verdict for y in draws)


@pytest.mark.slow
def test_real_features_support_neither_random_labels_nor_those_of_age(four_sites):
    assert verdicts(four_sites, 0.5, 20)["supported"] <= 3
    assert verdicts(four_sites, expit((four_sites.age - 50) / 5).to_numpy(), 10)["confounded"] >= 8
    assert verdicts(four_sites, (four_sites.age > 40).to_numpy(), 1) == {"confounded": 1}
