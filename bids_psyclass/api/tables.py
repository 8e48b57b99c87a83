"""Reading a user's features, labels and covariates into an analysis's data. Every error names the argument."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from bids_psyclass.analysis.analyse import prepared
from bids_psyclass.analysis.class_target import ClassTarget
from bids_psyclass.analysis.covariates import Covariate, Covariates
from bids_psyclass.analysis.data import Data, Observation
from bids_psyclass.analysis.score_target import ScoreTarget
from bids_psyclass.analysis.target import Target
from bids_psyclass.api.arguments import ArgumentError
from bids_psyclass.arrays import IntArray
from bids_psyclass.cohort.entries import MIN_CLASS_SIZE
from bids_psyclass.cohort.labels import means_control, order_classes
from bids_psyclass.dataset.participants import AGE_COLUMNS, SEX_COLUMNS
from bids_psyclass.dataset.tables import column_key
from bids_psyclass.errors import counted, listing, suggestion
from bids_psyclass.settings.options import Labelling, Settings
from bids_psyclass.statistics.findings import CONTROL

#: What the tables call a user's own data, and its one site if none are given.
DATASET = "data"
#: Whole numbers with at most so many values are taken for codes of classes.
_MOST_CODES = 5
_LEAST_CONTINUOUS = 3


def count_rows(X: Any) -> int:
    """Check that X is a table, or a list of observations."""
    shape = getattr(X, "shape", None)
    if shape is None and not isinstance(X, list | tuple):
        raise ArgumentError(f"X must be a table with a row for each observation, not {type(X).__name__}.")
    if shape is not None and ((len(shape) < 2 and getattr(X, "dtype", None) != np.dtype(object)) or not all(shape)):
        raise ArgumentError(
            f"X must have the shape (n_observations, n_features), and has {tuple(shape)}. "
            "For a single feature, use X.reshape(-1, 1) or a DataFrame."
        )
    return len(X) if shape is None else int(shape[0])


def column_of(values: Any, argument: str, X: Any) -> pd.Series:
    """Check that an argument has one value for each row of X, and none is missing."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    try:
        flat = np.ndim(values) == 1
    except ValueError:
        flat = False
    if not flat:
        found = f"the shape {values.shape}" if hasattr(values, "shape") else f"the type {type(values).__name__}"
        raise ArgumentError(f"{argument} must have one value for each row of X, and has {found}.")
    _require_same_rows(values, argument, X)
    column = pd.Series(values).reset_index(drop=True).infer_objects()
    if (missing := column.isna() | column.isin([np.inf, -np.inf]) | column.astype(str).str.strip().eq("")).any():
        raise ArgumentError(
            f"{argument} is missing in {counted(missing.sum(), 'row')} (at {listing(np.flatnonzero(missing), 5)}). "
            "Fill those in, or drop them from every argument."
        )
    return column


def _require_same_rows(values: Any, argument: str, X: Any) -> None:
    if len(values) != (n_rows := count_rows(X)):
        raise ArgumentError(f"{argument} has {counted(len(values), 'row')}, and X has {n_rows}. Give one for each.")


def require_aligned(**arguments: Any) -> None:
    """Check that the pandas objects among some arguments have one index, since rows are matched by position."""
    if isinstance(columns := arguments.get("covariates"), Mapping):
        arguments |= {f"covariates[{name!r}]": values for name, values in columns.items()}
    indexes = {name: item.index for name, item in arguments.items() if isinstance(item, pd.Series | pd.DataFrame)}
    for (first, usual), (second, index) in combinations(indexes.items(), 2):
        # Plain row numbers say nothing about whose row is whose, unless the other side has the same ones reordered.
        numbered = any(side.equals(pd.RangeIndex(len(side))) for side in (usual, index))
        if len(index) == len(usual) and not index.equals(usual) and (not numbered or set(index) == set(usual)):
            raise ArgumentError(
                f"The index of {second} differs from that of {first}, and rows are matched by position. "
                f"Align them with {second}.loc[{first}.index], or pass {second}.to_numpy() if the order is right."
            )


def with_duplicates_joined(X: Any, groups: Any) -> tuple[Any, list[str]]:
    """Make one group of those that share a row of continuous features, which no two participants do by chance."""
    if not isinstance(X, pd.DataFrame | np.ndarray) or X.ndim != 2:
        return groups, []
    numbers = pd.DataFrame(X).select_dtypes("number")
    rows = pd.factorize(pd.util.hash_pandas_object(numbers, index=False))[0] if numbers.size else np.arange(len(X))
    if (n_distinct := rows.max() + 1) == len(rows):
        return groups, []
    continuous = numbers.loc[:, (numbers.nunique() > n_distinct / 2) & (numbers % 1 > 0).any()]
    ids = _row_names(X) if groups is None else _texts(column_of(groups, "groups", X))
    joined, firsts = DisjointSet(ids), dict[int, str]()
    for row in np.flatnonzero(continuous.count(axis=1) >= _LEAST_CONTINUOUS):
        joined.merge(firsts.setdefault(rows[row], ids[row]), ids[row])
    if not (shared := [" = ".join(sorted(names)) for names in joined.subsets() if len(names) > 1]):
        return groups, []
    return [joined[name] for name in ids], [
        f"Identical rows of X count as one participant: {listing(sorted(shared), 4)}."
    ]


def looks_like_score(y: pd.Series) -> bool:
    """Tell a score from classes, where no estimator says which it is."""
    if not pd.api.types.is_numeric_dtype(y) or y.nunique() <= 2:
        return False
    return y.nunique() > _MOST_CODES or not pd.api.types.is_integer_dtype(y)


def table_data(
    X: Any, y: pd.Series, groups: Any, sites: Any, covariates: Any, settings: Settings, is_score: bool
) -> Data:
    """Gather an analysis's data but for the features, which only the estimator reads."""
    ids = _row_names(X) if groups is None else _texts(column_of(groups, "groups", X))
    places = None if sites is None else _texts(column_of(sites, "sites", X))
    participants = pd.factorize(np.array(ids))[0]
    if is_score:
        target: Target[Any] = _score_target(y, participants)
    else:
        target = class_target(y, participants, settings.labelling.positive_class)
    diagnoses = [None if is_score else target.classes[index] for index in target.class_index]
    observations = [
        Observation(name, DATASET, name, places[row] if places else None, diagnoses[row])
        for row, name in enumerate(ids)
    ]
    site_names = places or [DATASET] * len(ids)
    data = Data(
        observations=observations,
        target=target,
        sites=np.array(site_names),
        covariates=_covariates(covariates, X, y, site_names, settings.evaluation.confounds),
    )
    return prepared(data)


def _row_names(X: Any) -> list[str]:
    if not isinstance(X, pd.DataFrame):
        return list(map(str, range(count_rows(X))))
    if X.index.has_duplicates:
        raise ArgumentError(
            f"The index of X repeats {listing(X.index[X.index.duplicated()].unique(), 3)}. If those rows are one "
            "participant's, pass groups=X.index. If not, use X.reset_index(drop=True)."
        )
    return list(map(str, X.index))


def _texts(column: pd.Series) -> list[str]:
    """Write values as text, and whole numbers without a decimal point."""
    return [str(int(value)) if isinstance(value, float) and value.is_integer() else str(value) for value in column]


def class_target(y: pd.Series, participants: IntArray, positive_class: str | None) -> ClassTarget:
    """Order the classes as the command line does, with control first. Codes keep their numerical order."""
    labels = _texts(y)
    if len(controls := set(filter(means_control, labels))) == 1:
        labels = [CONTROL if label in controls else label for label in labels]
    sizes = pd.Series(participants).groupby(labels).nunique()
    if len(sizes) < 2 or sizes.min() < MIN_CLASS_SIZE:
        hint = " To predict a score, use a regressor." if looks_like_score(y) else ""
        raise ArgumentError(
            f"y needs two classes or more, each with {MIN_CLASS_SIZE} participants or more, and has "
            f"{listing((f'{name}: {n}' for name, n in sizes.items()), 6)}.{hint}"
        )
    asked = tuple(dict.fromkeys(_texts(y.sort_values()))) if _is_ordered(y) else ()
    if positive_class is None and len(sizes) == 2 and CONTROL not in labels:
        positive_class = order_classes(labels, Labelling(classes=asked))[0][1]
    classes, positive = order_classes(labels, Labelling(classes=asked, positive_class=positive_class))
    return ClassTarget.of(labels, classes, positive, participants)


def _is_ordered(y: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(y) or isinstance(y.dtype, pd.CategoricalDtype)


def _score_target(y: pd.Series, participants: IntArray) -> ScoreTarget:
    if not pd.api.types.is_numeric_dtype(y):
        raise ArgumentError(f"y must be numbers for a regressor, and holds {listing(y.unique(), 4)}. Use a classifier.")
    if y.nunique() < 2:
        raise ArgumentError(f"y is {y[0]:g} in every row, so there is nothing to predict.")
    return ScoreTarget.of(y.to_numpy(float), "y" if y.name is None else str(y.name), participants)


def _covariates(table: Any, X: Any, y: pd.Series, sites: Sequence[str], confounds: Sequence[str]) -> Covariates:
    """Sort the columns into age, sex and others, each of which a model must add to."""
    columns = [_covariate(str(name), values) for name, values in _frame(table, X).items()]
    site = Covariate.of_categories("site", "the site", sites)
    if clash := [item.name for item in columns if item.name.lower() == "site"]:
        raise ArgumentError(f"covariates has the column {clash[0]}. Pass it as sites instead.")
    age, sex = _usual("age", AGE_COLUMNS, columns, len(y)), _usual("sex", SEX_COLUMNS, columns, len(y))
    named = [item for item in columns if item.values is not age.values and item.values is not sex.values]
    by_name = {item.name.lower(): item for item in (*columns, site)}
    if unknown := [name for name in confounds if name.lower() not in by_name]:
        raise ArgumentError(
            f"confounds names {unknown[0]}, which is neither site nor a column of covariates "
            f"(found: {listing(item.name for item in columns) or 'none'}).{suggestion(unknown[0], by_name)}"
        )
    # Age need not be known to predict age. One that is given counts, since `table.age > 50` has that name too.
    defining = tuple(
        item.name
        for item, usual in ((age, AGE_COLUMNS), (sex, SEX_COLUMNS))
        if column_key(str(y.name)) in map(column_key, usual) and np.isnan(item.values).all()
    )
    return Covariates(
        site=site,
        age=age,
        sex=sex,
        defining=defining,
        named=named,
        confounds=[by_name[name.lower()] for name in confounds],
        described=named,
    )


def _usual(name: str, spellings: Collection[str], columns: Sequence[Covariate], n_rows: int) -> Covariate:
    """Find age or sex among the columns. Without such a column it is unknown for everyone."""
    found = (item for spelling in spellings for item in columns if column_key(item.name) == column_key(spelling))
    return replace(next(found, Covariate(name, name, np.full(n_rows, np.nan))), name=name, wording=name)


def _frame(table: Any, X: Any) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame()
    try:
        if isinstance(table, Mapping):
            table = {name: values.array if isinstance(values, pd.Series) else values for name, values in table.items()}
        frame = pd.DataFrame(table)
    except (TypeError, ValueError):
        raise ArgumentError(
            "covariates must be a table with a row for each row of X, such as a DataFrame or a dictionary of columns."
        ) from None
    if not frame.columns.empty:
        _require_same_rows(frame, "covariates", X)
    if frame.columns.astype(str).str.lower().has_duplicates:
        raise ArgumentError(f"covariates has two columns of one name ({listing(frame.columns)}). Rename or drop one.")
    return frame.rename(columns=lambda name: name if isinstance(name, str) else f"covariate {name}")


def _covariate(name: str, values: pd.Series) -> Covariate:
    """Read a column as numbers or categories. Times become days, and text is read as in a participants.tsv."""
    values, is_sex = values.infer_objects(), column_key(name) in map(column_key, SEX_COLUMNS)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if pd.api.types.is_datetime64_any_dtype(values):
        values = values - values.min()
    if pd.api.types.is_timedelta64_dtype(values):
        values = values / pd.Timedelta(days=1)
    cells = [text if known else None for text, known in zip(_texts(values), values.notna(), strict=True)]
    if is_sex or isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(values):
        covariate = Covariate.of_categories(name, name, cells)
    elif pd.api.types.is_numeric_dtype(values):
        covariate = Covariate(name, name, values.to_numpy(float, na_value=np.nan))
    else:
        covariate = Covariate.of_cells(name, cells)
    if np.isinf(covariate.values).any():
        raise ArgumentError(f"The column {name} of covariates has infinite values. Use NaN for what is unknown.")
    if covariate.is_identifier:
        raise ArgumentError(
            f"The column {name} of covariates has {len(covariate.levels)} different values that are no numbers. "
            "Give numbers or a few categories, and pass ids as groups."
        )
    return covariate
