"""Tables with text, gaps and spare columns, through the commands."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sketchkern as sk

N = 90
rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "id": [f"{i:04}" for i in range(N)],
        "size": np.where(np.arange(N) % 9, rng.normal(size=N).round(2), np.nan),
        "kind": rng.choice(["=ash", "elm, wych", "oak"], N),
        "soil": rng.choice(["clay", "sand"], N),
        "zone": rng.integers(1, 4, N),
        "price": rng.normal(size=N).round(3),
    }
)
FEATURES = TABLE[["size", "kind", "soil", "zone"]].astype({"zone": "category"})
FIT = "ridge t.csv --target price --categorical zone -o m"


@pytest.fixture(autouse=True)
def table(shell):
    TABLE.to_csv("t.csv", index=False)


def numbers(result):
    return np.array(result.stdout.split(), float)


def test_commands_and_estimators_learn_the_same(shell):
    expected = sk.KernelRidge().fit(FEATURES, TABLE["price"]).predict(FEATURES)
    assert 'left out as an identifier: "id"' in shell.run(FIT).stderr
    assert_allclose(sk.load("m").predict(TABLE), expected)
    TABLE[list(TABLE)[::-1]].assign(price="", more="x").to_csv("a.csv", index=False)
    TABLE.to_parquet("b.parquet")
    TABLE.to_csv("c.csv", index=False, header=False)
    TABLE.drop(columns="price").to_csv("d.csv", index=False, header=False)
    for name in ("t.csv", "a.csv", "b.parquet", "c.csv", "d.csv"):
        assert_allclose(numbers(shell.run(f"predict m {name}")), expected, err_msg=name)
    assert "as a table" in shell.fails("predict m train.svm")


def test_files_on_workers_share_one_encoding(shell):
    ordered = TABLE.sort_values("kind")
    ordered[:20].to_csv("a.csv", index=False)
    ordered[20:].to_parquet("b.parquet")
    shell.run(FIT)
    expected = numbers(shell.run("predict m t.csv"))
    shell.run(FIT.replace("t.csv", "a.csv b.parquet --workers 1 --partitions 2"))
    assert_allclose(numbers(shell.run("predict m t.csv")), expected, atol=1e-4)  # workers iterate


def test_rows_without_a_label_are_predicted_but_not_scored(shell):
    shell.run(FIT)
    TABLE.assign(price=TABLE["price"].where(TABLE.index >= 30)).to_csv("a.csv", index=False)
    errors = numbers(shell.run("predict m a.csv")) - TABLE["price"]
    rmse = shell.json("predict m a.csv -o p.txt")["test_rmse"]
    assert rmse == pytest.approx(np.mean(errors[30:] ** 2) ** 0.5)
    assert "left out 30 rows" in shell.run("ridge a.csv --target price").stderr


def test_written_tables(shell):
    shell.run("ridge t.csv --target kind -o m")
    model, lines = sk.load("m"), shell.run("predict m t.csv").stdout.splitlines()
    assert lines == model.predict(TABLE).tolist()
    shell.run("predict m t.csv --keep id -o p.csv")
    safe = [f"'{line}" if line[0] == "=" else line for line in lines]
    rows = list(csv.reader(Path("p.csv").read_text().splitlines()))
    assert rows == [["id", "prediction"], *map(list, zip(TABLE["id"], safe, strict=True))]
    shell.run("predict m t.csv --scores -o s.tsv")
    assert list(pd.read_csv("s.tsv", sep="\t")) == ["'=ash", "elm, wych", "oak"]
    shell.run("predict m t.csv --scores --keep id,soil -o s.parquet")
    written = pd.read_parquet("s.parquet")
    assert written[["id", "soil"]].equals(TABLE[["id", "soil"]])
    assert_allclose(written[model.classes_], model.decision_function(TABLE))
    assert "--keep" in shell.fails("transform m t.csv --keep id -o z.npy")


@pytest.mark.parametrize("method", ["kspace", "stream --gamma 0.1"])
def test_unsupervised_commands(shell, method):
    shell.run(f"pca t.csv -k 2 --method {method} -o m")
    assert sk.load("m").model_.inputs.origin.columns == tuple(TABLE)[1:]
    shell.run("transform m t.csv --keep id -o z.csv")
    assert_allclose(pd.read_csv("z.csv")[["z1", "z2"]], sk.load("m").transform(TABLE))


def test_doubt_about_the_label_or_the_task_is_a_warning(shell):
    assert 'could be in "kind", "soil"' in shell.run("ridge t.csv -q").stderr
    TABLE[["soil", "size"]].assign(rings=TABLE.index % 28).to_csv("a.csv", index=False)
    assert 'could be in "rings"' in shell.run("ridge a.csv -q").stderr
    assert "--task regress" in shell.run("ridge a.csv --target rings -q").stderr
    assert not shell.run("ridge a.csv --target rings --task regress --scale none -q").stderr


def test_a_continuous_column_named_like_labels_is_not_dropped_silently(shell):
    TABLE[["zone", "price"]].rename(columns={"price": "y"}).to_csv("a.csv", index=False)
    assert shell.json("features a.csv -s 4")["n_features"] == 2
    TABLE[["zone", "price"]].rename(columns={"price": "target"}).to_csv("a.csv", index=False)
    assert "--label-column none keeps it" in shell.run("features a.csv -s 4 -q").stderr


def test_info_describes_each_column(shell):
    columns = shell.json("info t.csv --target price --ignore zone")["columns"]
    assert [(c["name"], c["type"], c["role"], c["missing"], c["n_levels"]) for c in columns] == [
        ("id", "id", "left out: an identifier", 0, None),
        ("size", "number", "feature", 1 / 9, None),
        ("kind", "category", "feature", 0, 3),
        ("soil", "category", "feature", 0, 2),
        ("zone", None, "ignored", None, None),
        ("price", "number", "label", 0, None),
    ]


def test_labels_in_other_scripts_show_in_plots(shell):
    TABLE.assign(kind=["橡树", "дуб"] * (N // 2)).to_csv("a.csv", index=False)
    shell.run("pca a.csv --target kind -k 2 --plot p.svg")
    assert all(label in Path("p.svg").read_text("utf-8") for label in ("橡树", "дуб"))


def test_too_many_classes_are_refused(shell):
    np.save("a.npy", np.arange(20_002).reshape(-1, 2))
    assert "limit of 10,000 classes" in shell.fails("ridge a.npy --target 2 --task classify")
