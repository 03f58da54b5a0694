"""Data frames through the estimators, against the same encoding written out by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sketchkern as sk
from sketchkern.data import cells, frames
from sketchkern.data.rows import is_sparse, stack_rows, to_dense
from sketchkern.data.tables import Profile

N = 120
rng = np.random.default_rng(0)
SIZE = np.where(np.arange(N) % 9, rng.normal(size=N), np.nan)
COLOUR = rng.choice(["blue", "red", None], N)
SOLD, DAYS, GRADE = rng.random(N) < 0.5, rng.integers(0, 400, N), rng.integers(1, 3, N)
FRAME = pd.DataFrame(
    {
        "id": np.arange(N),
        "size": SIZE,
        "colour": COLOUR,
        "sold": SOLD,
        "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D"),
        "grade": pd.Categorical(GRADE),
        "remark": [f"row number {i}" for i in range(N)],
    }
)
BY_HAND = np.column_stack(
    [
        *(np.nan_to_num(SIZE, nan=np.nanmean(SIZE)), np.isnan(SIZE)),
        *(level == COLOUR for level in ("blue", "red", None)),
        SOLD,
        (DAYS - DAYS.mean()) / np.ptp(DAYS) * 12**0.5,
        *(GRADE == 1, GRADE == 2),
    ]
)
Y = BY_HAND @ rng.normal(size=9)
FORMS = {
    "pandas": lambda: FRAME,
    "nullable": FRAME.convert_dtypes,
    "arrow": lambda: FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "strings": lambda: FRAME.astype({"day": str, "sold": object, "size": object}),
    "zoned": lambda: FRAME.assign(day=FRAME["day"].dt.tz_localize("UTC")),
    "polars": lambda: pl.from_pandas(FRAME.assign(grade=GRADE.astype(str))).cast(
        {"grade": pl.Categorical, "day": pl.Date}
    ),
}


def encode(frame, new=None):
    table = frames.training_table(frame)
    origin = frames.frame_origin(Profile.of(table))
    table = table if new is None else frames.new_table(new, origin)
    return stack_rows(list(frames.encoded(table, origin, np.float64)))


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_column(form):
    assert_allclose(encode(FORMS[form]()), BY_HAND, atol=1e-9)
    assert_allclose(encode(FRAME, FORMS[form]()[list(FRAME)[::-1]]), BY_HAND, atol=1e-9)


def test_a_model_keeps_its_encoding(tmp_path):
    expected = sk.KernelRidge(scale="standard").fit(BY_HAND, Y).predict(BY_HAND)
    sk.save(sk.KernelRidge(scale="standard").fit(FRAME, Y), tmp_path / "m")
    model = sk.load(tmp_path / "m")
    assert (model.n_features_in_, *model.feature_names_in_) == (7, *FRAME)
    assert_allclose(model.predict(FRAME.drop(columns="id").assign(more=1)), expected, atol=1e-8)
    assert_allclose(model.predict(FRAME[3:4]), expected[3:4], atol=1e-8)
    with pytest.raises(sk.DataError, match='missing columns "size", "day"'):
        model.predict(FRAME.drop(columns=["size", "day"]))


def test_partitions_share_one_encoding():
    import dask.dataframe as dd

    order = np.argsort(GRADE, kind="stable")
    frame, model = FRAME.iloc[order].drop(columns="id").reset_index(drop=True), sk.KernelRidge()
    expected = model.fit(BY_HAND, Y).predict(BY_HAND[order])
    for parts in ([frame[:7], frame[7:7], frame[7:]], dd.from_pandas(frame, npartitions=3)):
        assert_allclose(model.fit(parts, Y[order]).predict(parts), expected, atol=1e-8)


@pytest.mark.parametrize(
    "estimator",
    [
        sk.KSpacePCA(2, m=8, r=16, random_state=0),
        sk.StreamingKernelPCA(2, 12, random_state=0),
        sk.NystromFeatures(6, random_state=0),
        sk.FrequentDirections(3),
        sk.KernelCCA(1, m=8, r=16, random_state=0),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_transformers(estimator):
    expected = estimator.fit(BY_HAND, BY_HAND).transform(BY_HAND)
    assert_allclose(abs(estimator.fit(FRAME, FRAME).transform(FRAME)), abs(expected), atol=1e-6)


def test_landmarks_are_encoded_like_the_rows():
    expected = sk.NystromFeatures(landmarks=BY_HAND[:5]).fit_transform(BY_HAND)
    found = sk.NystromFeatures(landmarks=FRAME[:5]).fit_transform(FRAME)
    assert_allclose(found @ found.T, expected @ expected.T, atol=1e-8)


def test_new_levels_and_new_gaps():
    old = pd.DataFrame({"a": [1.0, 3.0], "b": ["oak", "elm"]})
    new = pd.DataFrame({"a": [None, 5.0, 1.0], "b": ["ash", " OAK", None]})
    assert encode(old, new).tolist() == [[2, 0, 0], [5, 0, 1], [1, 0, 0]]
    model = sk.KernelRidge().fit(old, [0, 1])
    with pytest.warns(sk.SketchkernWarning) as said:
        model.predict(new)
    assert '"ash"' in str(said[0].message)
    assert "missing" in str(said[1].message)


def test_rare_levels_share_an_indicator_and_wide_rows_are_sparse():
    levels = [f"level {i:03}" for i in range(150) for _ in range(4 if i < 100 else 2)]
    X = encode(pd.DataFrame({"a": levels}), pd.DataFrame({"a": ["level 007", "level 120", "new"]}))
    assert (X.shape[1], *X.argmax(axis=1)) == (101, 7, 100, 100)
    wide = encode(pd.DataFrame(dict.fromkeys("abcdefghijk", levels)))
    assert is_sparse(wide)
    assert (to_dense(wide) == np.tile(encode(pd.DataFrame({"a": levels})), 11)).all()


def test_rows_without_a_label_are_left_out():
    labels = pd.Series([None, "?", *np.where(Y > 0, "up", "down")[2:]])
    with pytest.warns(sk.SketchkernWarning, match="2 of 120"):
        model = sk.KernelRidgeClassifier().fit(FRAME, labels)
    assert (model.classes_.tolist(), model.model_.n_rows) == (["down", "up"], 118)


def test_a_sparse_frame_stays_sparse():
    frame = pd.DataFrame(np.eye(6)).astype(pd.SparseDtype(float, 0))
    assert is_sparse(sk.NystromFeatures(3).fit(frame).components_)


def test_nan_in_an_array_is_still_refused():
    model = sk.KernelRidge().fit(FRAME[["size"]], Y)
    for call in (model.predict, lambda X: sk.KernelRidge().fit(X, Y)):
        with pytest.raises(sk.DataError, match="NaN"):
            call(SIZE[:, None])


@pytest.mark.parametrize(
    "cell",
    ["2024-03-13T12:00:00", "2024-03-13 14:00+02:00", "13.03.2024 12:00", "13 March 2024 12:00 PM"],
)
def test_dates(cell):
    assert cells.to_days(cell, True) == pytest.approx(19795.5, abs=1e-9)


@pytest.mark.parametrize("dask", [False, True])
def test_partitions_rows_without_a_label_are_left_out(dask):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"size": rng.normal(size=60), "soil": rng.choice(["sand", "clay"], 60)})
    y = np.where(np.arange(60) % 7, frame["size"] ** 2, np.nan)
    parts = [frame[:25], frame[25:]]
    if dask:
        parts = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3)
    with pytest.warns(sk.SketchkernWarning, match="9 of 60"):
        model = sk.KernelRidge().fit(parts, y)
    expected = sk.KernelRidge().fit(frame[y == y], y[y == y])
    np.testing.assert_allclose(model.predict(frame), expected.predict(frame), atol=1e-8)
