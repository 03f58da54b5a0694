"""Files as users have them, through the commands."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import sketchkern as sk


def scores(shell, data, stdin=None):
    return np.array(shell.run(f"predict m {data} --scores", 0, stdin).stdout.split(), float)


def test_a_zero_based_file_that_lacks_index_0_is_aligned_with_the_rest(shell):
    X = shell.X.copy()
    X[60:, 0] = 0
    for name, rows in (("with.svm", range(60)), ("without.svm", range(60, 120))):
        pairs = [" ".join(f"{j}:{v}" for j, v in enumerate(X[i]) if v) for i in rows]
        Path(name).write_text("\n".join(map("{} {}".format, shell.values[rows], pairs)))
    expected = sk.KernelRidge().fit(X, shell.values).predict(X[60:])
    for shards in ("with.svm without.svm", "without.svm with.svm"):
        report = shell.json(f"ridge {shards} --test without.svm -o m")
        assert_allclose(scores(shell, "without.svm"), expected, atol=1e-9)
        assert report["test_rmse"] == pytest.approx(
            np.mean((expected - shell.values[60:]) ** 2) ** 0.5
        )


def test_narrower_and_wider_test_files(shell):
    shell.run("ridge train.svm -o m")
    Path("narrow.svm").write_text("1 1:0.5\n-1 2:1\n")
    Path("wide.svm").write_text("1 1:0.5 7:1\n-1 2:1 7:2 9:1 2000000000:1\n")
    expected = sk.load("m").decision_function([[0.5, 0, 0, 0], [0, 1, 0, 0]])
    for name, count in (("narrow.svm", 0), ("wide.svm", 1)):
        assert_allclose(scores(shell, name), expected)
        for line in (f"predict m {name}", f"ridge train.svm --test {name}"):
            said = shell.run(f"{line} --quiet").stderr
            assert said.count("Warning") == count
            assert ("3 columns" in said) == bool(count)


@pytest.mark.parametrize("names", [("-1", "+1"), ("1.50", "2.0"), ("007", "1e3")])
def test_labels_come_back_as_given(shell, names):
    Path("a.svm").write_text(f"{names[0]} 1:-1\n{names[1]} 1:1\n" * 3)
    shell.run("ridge a.svm -o m")
    assert shell.run("predict m a.svm").stdout.split() == [*names] * 3


def test_text_labels(shell):
    Path("a.csv").write_text("size,kind\n" + '-1,"crème, brûlée"\n1,[red]\n' * 3, "utf-8")
    assert shell.json("ridge a.csv --test a.csv -o m")["test_error"] == 0
    assert shell.run("predict m a.csv").stdout.splitlines() == ["crème, brûlée", "[red]"] * 3
    assert sk.load("m").predict([[1]]).tolist() == ["[red]"]
    assert "--task classify" in shell.fails("ridge a.csv --task regress")


def test_test_labels_that_the_model_never_saw_are_pointed_out(shell):
    sk.dump_svmlight(shell.X_test, shell.y_test > 0, "other.svm")
    said = shell.run("ridge train.svm --test other.svm -q").stderr
    assert said.count("Warning") == 1
    assert f"{(shell.y_test < 0).sum()} of 40" in said


@pytest.mark.parametrize(
    "other", ["Érable", "e\u0301rable", " ÉRABLE\u200b", "<b>érable</b>&nbsp;", "**érable**"]
)
def test_spellings_of_a_label_are_one_class(shell, other):
    Path("a.csv").write_text(f"x,label\n1,érable\n1,érable\n2,{other}\n8,oak\n9,oak\n", "utf-8")
    assert shell.json("ridge a.csv --test a.csv -o m")["test_error"] == 0
    assert sk.load("m").classes_.tolist() == ["oak", "érable"]


def test_a_label_with_more_after_a_tab_is_refused(shell):
    Path("a.csv").write_text("x,label\n1,elm\n2,elm\tmore\n3,oak\n4,oak\n")
    assert "after a tab" in shell.fails("ridge a.csv")


def test_short_codes_that_differ_in_case_stay_apart(shell):
    Path("a.csv").write_text("x,label\n1,Aa\n2,AA\n3,aa\n4,aa\n")
    assert "count as two classes" in shell.run("ridge a.csv -q").stderr


def test_label_sets(shell):
    Path("a.svm").write_text("0,2 1:1\n1 2:1\n 3:1\n" * 4)
    assert shell.json("ridge a.svm --test a.svm -o m")["test_error"] == 0
    assert shell.run("predict m a.svm").stdout == "0,2\n1\n\n" * 4
    Path("single.svm").write_text("1 2:1\n")
    assert shell.json("predict m single.svm -o out")["test_error"] == 0


def test_a_huge_label_in_a_set_is_refused_before_it_sizes_anything(shell):
    Path("a.svm").write_text("0,2000000000 1:1\n1 2:1\n")
    assert "2,000,000,000" in shell.fails("ridge a.svm")
    shell.run("features a.svm -s 4 --embed Z.svm")
    assert Path("Z.svm").read_text().startswith("0,2000000000 ")


def test_files_without_labels(shell):
    lines = Path("train.svm").read_text().splitlines()
    Path("bare.svm").write_text("\n".join(line.split(" ", 1)[1] for line in lines))
    shell.run("ridge train.svm -o m")
    assert_allclose(scores(shell, "bare.svm"), scores(shell, "train.svm"))
    assert "test_error" not in shell.json("predict m bare.svm -o out")
    for line in ("info", "features -s 8 --embed Z.svm", "pca -k 2", "cluster --clusters 2"):
        assert shell.json(f"{line} bare.svm")["n_rows"] == 120
    for line in ("ridge", "pcr", "tune", "ridge train.svm --test"):
        assert "bare.svm:1: the rows have no labels" in shell.fails(f"{line} bare.svm")


def test_every_format_gives_the_same_model(shell):
    table, text = np.c_[shell.X, shell.y], Path("train.svm").read_bytes()
    np.savetxt("a.csv", table, delimiter=",", header="a,b,c,d,label", comments="")
    european = Path("a.csv").read_text().replace(",", ";").replace(".", ",")
    Path("excel.csv").write_text(european, "utf-16", newline="\r\n")
    np.save("a.npy", table)
    sp.save_npz("a.npz", sp.csc_matrix(table))
    Path("a.npy.gz").write_bytes(gzip.compress(Path("a.npy").read_bytes()))
    for module in (gzip, bz2, lzma):
        Path(module.__name__).write_bytes(module.compress(text))
    expected = sk.KernelRidgeClassifier().fit(shell.X, shell.y).decision_function(shell.X)
    arrays = [f"a.{ending} --label-column 5" for ending in ("npy", "npz", "npy.gz")]
    for data in ("a.csv", "excel.csv", *arrays, "gzip", "bz2", "lzma", "-"):
        shell.run(f"ridge {data} -o m", 0, gzip.compress(text))
        for rows in (data.split()[0], "train.svm"):
            assert_allclose(scores(shell, rows, text), expected, atol=1e-9, err_msg=data)


def test_a_narrower_array_is_padded_with_a_warning(shell):
    shell.run("ridge train.svm -o m")
    np.save("narrow.npy", shell.X[:, :3])
    assert "3 columns and the model 4" in shell.run("predict m narrow.npy -q").stderr


def test_a_model_through_standard_output_and_input(shell):
    model = shell.run("ridge train.svm -o -").stdout_bytes
    shell.run("ridge train.svm -o m")
    assert (
        shell.run("predict - test.svm", 0, model).stdout == shell.run("predict m test.svm").stdout
    )


def test_columns_in_another_order_are_matched_by_name(shell):
    Path("a.csv").write_text("a,b,label\n" + "1,2,0\n2,1,1\n" * 3)
    Path("b.csv").write_text("b,a,label\n2,1,0\n")
    assert shell.json("ridge a.csv --test b.csv")["test_error"] == 0
    Path("b.csv").write_text("b,c,label\n2,1,0\n")
    assert 'missing column "a"' in shell.fails("ridge a.csv --test b.csv")
    Path("b.csv").write_text("A,B,LABEL\n1,2,0\n")
    assert shell.json("ridge a.csv --test b.csv")["test_error"] == 0


@pytest.mark.filterwarnings("ignore:X has feature names")
def test_a_model_fitted_on_a_data_frame_checks_the_names_of_columns(shell):
    import pandas as pd

    frame = pd.DataFrame(shell.X, columns=list("abcd"))
    model = sk.KernelRidge().fit(frame, shell.values)
    sk.save(model, "m")
    frame.to_csv("same.csv", index=False)
    frame[list("bacd")].to_csv("swapped.csv", index=False)
    assert_allclose(scores(shell, "same.csv"), model.predict(frame))
    assert_allclose(scores(shell, "swapped.csv"), model.predict(frame))

    shell.run("features same.csv -s 4 -o m")
    assert_allclose(sk.load("m").transform(frame), sk.load("m").transform(shell.X))
    assert_allclose(sk.load("m").transform(frame[list("bacd")]), sk.load("m").transform(shell.X))
    with pytest.raises(sk.DataError, match='missing column "d"'):
        sk.load("m").transform(frame[list("bac")])


@pytest.mark.parametrize(
    "line",
    [
        "info a.svm",
        "ridge a.svm --test a.svm -o m",
        "ridge a.svm --solver cg -s 8 --scale standard -o m",
        "ridge a.svm --solver sketch --features fourier -s 16 --scale minmax -o m",
        "ridge a.svm --solver sketch --kernel poly -s 16 --scale unit -o m",
        "ridge a.svm --kernel laplacian -o m",
        "features a.svm -s 16 --embed Z.npy",
        "pca a.svm -k 2 --embed Z.npy",
        "pca a.svm -k 2 --method distributed",
        "pcr a.svm -k 2 -o m",
        "cca a.svm a.svm -k 2",
        "cluster a.svm --clusters 2 -o m",
        "select a.svm -k 2",
        "tune a.svm -s 8 -o m",
        "compare a.svm -s 8",
    ],
)
def test_an_index_of_two_thousand_million_allocates_nothing_by_width(shell, line):
    import tracemalloc

    rows = [f"{i % 2} 1:{i / 20} {i + 2}:1 2000000000:{i % 2 + 1}\n" for i in range(20)]
    Path("a.svm").write_text("".join(rows))
    shell.run(line.replace("a.svm", "test.svm").replace("-o m", ""))  # imports are slow to trace
    tracemalloc.start()
    try:
        shell.run(f"{line} --memory 200M")
        if "-o m" in line:
            shell.run("predict m a.svm")
        assert tracemalloc.get_traced_memory()[1] < 200 << 20
    finally:
        tracemalloc.stop()
