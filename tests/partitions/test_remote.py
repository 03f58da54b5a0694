"""A user's cluster: two worker processes that Dask restarts, with work stealing on."""

import gzip
import itertools
import logging
import os
import pickle
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.base import clone

import sketchkern as sk
from sketchkern.data.blocks import Block
from sketchkern.features.identity import Identity
from sketchkern.methods.ridge.exact.system import System
from sketchkern.partitions import cells, dataset
from sketchkern.partitions.arrays import from_block
from sketchkern.partitions.cluster import Cluster
from tests.oracles.pca import blobs
from tests.partitions import probes

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")

X, _ = blobs(600)
Y = np.sin(X[:, 0]) + X[:, 1] + 5
WEIGHT = np.random.default_rng(0).uniform(0, 2, len(X))
PARTS = np.split(X, [0, 480, 480, 590, 599])


@pytest.fixture(scope="module")
def running():
    with (
        pytest.MonkeyPatch.context() as patch,
        # Otherwise a worker that is killed twice in quick succession is not started again.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address="127.0.0.1:0",
            memory_limit="2GiB",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        for name in ("OMP", "MKL", "OPENBLAS"):  # Dask sets these here too, and leaves them set
            patch.setenv(f"{name}_NUM_THREADS", "1")
        cluster.scale(2)
        yield client


@pytest.fixture
def client(running):
    running.wait_for_workers(2, timeout=30)
    return running


def pca(**settings):
    return sk.DistributedKernelPCA(4, 40, n_random_features=200, random_state=0, **settings)


def exact(**settings):
    return sk.KernelRidge(10, solver="cg", n_components=200, tol=1e-8, random_state=0, **settings)


@pytest.mark.parametrize(
    "model",
    [
        pca(),
        pca(exact_gram=False, scale="standard"),
        sk.KernelKMeans(4, n_adaptive=40, n_init=2),
        sk.KSpacePCA(4, m=100),
        sk.KernelPCA(4, kernel="rbf", tol=1e-11),
        *(sk.StreamingKernelPCA(4, 100, 8, method=m) for m in ("directions", "rnca", "nystrom")),
    ],
    ids=lambda model: type(model).__name__,
)
def test_components_are_those_of_one_process(client, model):
    here = clone(model).set_params(random_state=0).fit(PARTS)
    there = clone(here).set_params(client=client).fit(PARTS)
    np.testing.assert_allclose(there.eigenvalues_, here.eigenvalues_, rtol=1e-9)
    np.testing.assert_allclose(there.transform(PARTS), here.transform(X), atol=1e-7)
    for name in ("point_indices_", "labels_"):
        np.testing.assert_array_equal(getattr(there, name, 0), getattr(here, name, 0))


@pytest.mark.parametrize("model", [exact(), sk.KernelRidge(solver="sketch", n_components=100)])
def test_ridge_with_weights_and_an_intercept_is_that_of_one_process(client, model):
    here = clone(model).set_params(random_state=0).fit(PARTS, Y, WEIGHT)
    there = clone(here).set_params(client=client).fit(PARTS, Y, WEIGHT)
    assert there.intercept_ == pytest.approx(here.intercept_)
    np.testing.assert_allclose(there.predict(PARTS), here.predict(X), atol=1e-6)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("layout", [np.array, sp.csr_matrix])
def test_each_cell_has_its_share_of_the_rows_and_a_border(count, layout):
    rows = layout(np.random.default_rng(0).random((1200, 3)))
    regions = cells._cut_up(rows, count)
    inside = np.array([cells._outside(rows, cuts) < 0 for cuts in regions])
    assert inside.sum(axis=0).tolist() == [1] * 1200
    assert abs(inside.sum(axis=1) - 1200 / count).max() <= 1
    assert cells._cut_up(layout(np.ones((50, 3))), count) == [[]]


@pytest.mark.parametrize(
    "settings",
    [{"features": "neighbours"}, {"solver": "cg"}, {"solver": "landmarks", "n_components": 300}],
    ids=str,
)
def test_narrow_bandwidths_are_those_of_one_process_with_the_rows_in_cells(
    client, monkeypatch, settings, tmp_path
):
    rng = np.random.default_rng(0)
    rows = np.repeat(rng.random((2000, 2)), 2, axis=0)
    values, weight, held = np.sin(20 * rows[:, 0]), rng.random(4000), []
    model = sk.KernelRidge(0.01, gamma=300, random_state=0, **settings)
    expected, steps, start = (
        model.fit(rows, values, weight).predict(rows),
        model.n_iter_,
        System.__init__,
    )

    def watched(system, *arguments):
        start(system, *arguments)
        held.extend(numbers.size for numbers in system.numbers)

    monkeypatch.setattr(System, "__init__", watched)
    model.set_params(client=client, n_partitions=3, checkpoint=tmp_path / "state")
    np.testing.assert_allclose(model.fit(rows, values, weight).predict(rows), expected, atol=1e-3)
    assert model.n_iter_ <= steps + 6
    assert max(held, default=0) < 2400


@pytest.mark.parametrize("solver", ["exact", "landmarks"])
def test_logistic_regression_is_that_of_one_process(client, solver):
    classes = np.digitize(Y, np.quantile(Y, [0.3, 0.6]))
    here = sk.KernelLogisticRegression(solver=solver, n_components=60, tol=1e-6, random_state=0)
    there = clone(here).set_params(client=client).fit(PARTS, classes, WEIGHT)
    expected = here.fit(X, classes, WEIGHT).predict_proba(X)
    np.testing.assert_allclose(there.predict_proba(PARTS), expected, atol=1e-4)


def test_tuning_is_that_of_one_process(client):
    here = sk.KernelRidgeCV([0.01, 1], [0.01, 0.1], n_components=40, random_state=0).fit(PARTS, Y)
    there = clone(here).set_params(client=client).fit(PARTS, Y)
    np.testing.assert_allclose(there.cv_losses_, here.cv_losses_, rtol=1e-8)


@pytest.mark.parametrize("connected", [False, True])
@pytest.mark.parametrize("kind", ["array", "arrays", "sparse", "futures", "scattered"])
def test_kinds_of_input(client, kind, connected):
    given = {
        "array": lambda: da.from_array(X, chunks=((400, 0, 200), 2)),
        "arrays": lambda: [da.from_array(part) for part in np.split(X, [100])],
        "sparse": lambda: [sp.csr_matrix(part) for part in PARTS],
        "futures": lambda: client.map(np.copy, PARTS, pure=False),
        "scattered": lambda: client.scatter(PARTS, hash=False),
    }[kind]()
    model = pca(client=client if connected else None).fit(given)
    np.testing.assert_allclose(model.transform(given), pca().fit_transform(X), atol=1e-7)


def test_a_cancelled_future_is_named(client):
    future = client.submit(np.ones, (5, 2), pure=False)
    client.cancel(future)
    with pytest.raises(sk.ClusterError, match="cancelled"):
        sk.KSpacePCA(1, client=client).fit([future])


def test_a_bad_partition_is_named(client):
    with pytest.raises(sk.DataError, match="NaN"):
        pca(client=client).fit([X, X * np.nan])
    with pytest.raises(sk.DataError, match="different widths"):
        pca(client=client).fit([X, X[:, :2]])
    with pytest.raises(FileNotFoundError):
        pca(client=client).fit([client.submit(np.load, "no such file.npy")])


@pytest.mark.parametrize(("make", "moment"), [(pca, 9), (exact, 7), (exact, 20)])
def test_a_killed_worker_changes_nothing(client, monkeypatch, make, moment):
    from sketchkern.partitions.pinned import Dispatcher

    def answers(model):
        return model.predict(X) if make is exact else model.transform(X)

    expected = answers(make(client=client, n_partitions=2).fit(X, Y))
    address, pid = min(client.run(os.getpid).items())
    result, calls = Dispatcher.result, itertools.count()

    def kill_once(self, task):
        if next(calls) == moment:
            os.kill(pid, signal.SIGKILL)
        return result(self, task)

    monkeypatch.setattr(Dispatcher, "result", kill_once)
    np.testing.assert_array_equal(answers(make(client=client, n_partitions=2).fit(X, Y)), expected)
    assert next(calls) > moment + 2
    assert address not in client.nthreads()


@pytest.mark.parametrize("moment", ["place", "regrouped"])
def test_work_is_cut_up_by_the_first_workers_though_one_is_known_dead(client, monkeypatch, moment):
    from sketchkern.partitions.remote import Remote

    expected = exact(client=client).fit(X, Y).set_params(client=None).predict(X)
    address, pid = min(client.run(os.getpid).items())
    step, live = getattr(Remote, moment), client.nthreads

    def after_a_death(*arguments):
        if address in live():
            survivors = {other: count for other, count in live().items() if other != address}
            os.kill(pid, signal.SIGKILL)
            while address in live():
                time.sleep(0.01)
            monkeypatch.setattr(client, "nthreads", lambda: survivors)  # hide its replacement
        return step(*arguments)

    monkeypatch.setattr(Remote, moment, after_a_death)
    model = exact(client=client).fit(X, Y)
    assert address not in live()
    np.testing.assert_array_equal(model.set_params(client=None).predict(X), expected)


def test_rows_keep_the_threads_of_their_first_worker(client):
    roster = {"a lost worker": 3, min(client.nthreads()): 1}
    parts = dataset.place(range(2), Cluster(client, roster=roster))
    assert parts.map(probes.thread_count) == [3, 1]


def test_partitions_stay_put_and_are_computed_once_though_a_worker_idles(client):
    stamps = dataset.place(range(12), Cluster(client)).derive(probes.stamp)
    first = stamps.map(probes.visit)
    assert [pid for pid, _ in first] == [first[0][0], first[1][0]] * 6
    assert first[0][0] != first[1][0]
    one_workers_jobs = [(i, (0.2,)) for i in range(0, 12, 2)]
    assert list(stamps.stream(probes.visit, one_workers_jobs)) == first[::2]
    assert stamps.map(probes.visit) == first


def test_a_reader_makes_one_pass_and_can_start_anywhere():
    class Counted:
        passes = 0

        def blocks(self):
            self.passes += 1
            yield Block(X)

    reader = dataset._Reader(dataset.Part(source := Counted(), 0, len(X)), 100)
    for number, passes in ((1, 1), (2, 1), (5, 1), (0, 2)):
        np.testing.assert_array_equal(reader.block(number).X, X[100 * number :][:100])
        assert source.passes == passes


def test_a_worker_starts_while_the_rows_before_its_own_are_being_answered(client, tmp_path):
    jobs = [(0, ("first", "second"))] * 20 + [(1, ("second", "first"))]
    assert all(dataset.place(range(2), Cluster(client)).stream(probes.meet, jobs, tmp_path))


def test_long_outputs_come_in_order(client, monkeypatch):
    monkeypatch.setattr(dataset, "_REPLY_ENTRIES", 25 * X.shape[1])
    blocks = list(from_block(Block(X, Y), Cluster(client), 2).transformed(Identity(X.shape[1])))
    assert len(blocks) == 24
    np.testing.assert_array_equal(np.vstack([Z for Z, _ in blocks]), X)
    np.testing.assert_array_equal(np.concatenate([y for _, y in blocks]), Y)


def test_notes_and_warnings_reach_the_client(client, caplog):
    with caplog.at_level(logging.INFO), pytest.warns(sk.SketchkernWarning, match="a warning"):
        dataset.place([0], Cluster(client)).map(probes.speak)
    assert "a note" in caplog.messages


def test_bytes_sent_are_what_workers_took_and_gave_and_do_not_grow(client, monkeypatch):
    submit, seen = client.submit, []

    def spy(function, *arguments, **options):
        seen.append((arguments, submit(function, *arguments, **options)))
        return seen[-1][1]

    def sent(n):
        futures = client.scatter(np.split(blobs(n)[0], 2), hash=False)
        seen.clear()
        return pca(client=client, gamma=0.1).fit(futures).bytes_sent_

    monkeypatch.setattr(client, "submit", spy)
    small = sent(1000)
    messages = [a for arguments, _ in seen for a in arguments]
    messages += client.gather([future for _, future in seen if future.type is bytes])
    assert small == sum(len(message) for message in messages if isinstance(message, bytes))
    assert sent(10_000) < 1.05 * small
    here = pca(gamma=0.1).fit(np.split(blobs(1000)[0], 2))
    assert here.bytes_sent_ == pytest.approx(small, rel=0.1)


def test_clones_share_a_client_and_pickles_leave_it(client):
    model = pca(client=client).fit(X)
    assert clone(model).client is client
    assert not hasattr(clone(model), "model_")
    copy = pickle.loads(pickle.dumps(model))
    assert copy.client is None
    assert model.client is client
    np.testing.assert_array_equal(copy.transform(X), model.transform(X))
    by_address = pca(client=client.scheduler.address).fit(X)
    assert pickle.loads(pickle.dumps(by_address)).client == client.scheduler.address
    np.testing.assert_array_equal(by_address.transform(X), model.transform(X))


@pytest.mark.parametrize("name", ["bad.svm", "bad.svm.gz"])
def test_a_bad_line_comes_back_with_its_true_number(client, shell, name):
    lines = Path("train.svm").read_text().splitlines(keepends=True)
    lines[100] = "1 17;0.5\n"
    text = "".join(lines).encode()
    Path(name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    message = shell.fails(f"ridge {name} --scheduler {client.scheduler.address} --partitions 3")
    assert message == f'{name}:101: expected index:value, found "17;0.5"\n'


def write_tables(shell):
    rows = [",".join(map(str, row)) for row in shell.X]
    names = [f"{row},{'yes' if y > 0 else 'no'}\n" for row, y in zip(rows, shell.y, strict=True)]
    for name, lines in (("a.csv", names[:70]), ("b.csv", names[70:])):
        Path(name).write_text("a,b,c,d,label\n" + "".join(lines))
    lines = Path("train.svm").read_text().splitlines(keepends=True)
    # Only the last partition has rows with several labels, or the highest label.
    labels = ["0" if y > 0 else "1" for y in shell.y[:110]] + ["0,2"] * 10
    pairs = zip(labels, lines, strict=True)
    Path("multi.svm").write_text("".join(f"{y} {line.split(' ', 1)[1]}" for y, line in pairs))


@pytest.mark.parametrize(
    ("data", "solver"),
    [("values.svm", "cg --tol 1e-9"), ("multi.svm", "cg"), ("multi.svm", "sketch -s 40"),
     ("a.csv b.csv", "sketch -s 40")],
)  # fmt: skip
def test_commands_predict_as_one_process_does(client, shell, data, solver):
    write_tables(shell)
    label = "--label-column label" * data.endswith("csv")
    for name, where in (("here", ""), ("there", f"--scheduler {client.scheduler.address}")):
        report = shell.json(f"ridge {data} {label} --solver {solver} -o model {where}")
        assert ("bytes_sent" in report) == bool(where)
        shell.run(f"predict model {data} -o {name} {where}")
    if data == "values.svm":
        np.testing.assert_allclose(np.loadtxt("there"), np.loadtxt("here"), atol=1e-5)
    else:
        assert Path("there").read_text() == Path("here").read_text()


@pytest.mark.parametrize(
    "command", ["pca -k 3 -s 50", "pca --method stream -s 50", "cluster --clusters 2"]
)
def test_commands_embed_and_transform_in_row_order(client, shell, command):
    data, there = "train.svm test.svm --partitions 5", f"--scheduler {client.scheduler.address}"
    shell.run(f"{command} {data} --embed here.npy")
    shell.run(f"{command} {data} --embed there.npy -o model {there}")
    shell.run(f"transform model {data} -o again.svm {there}")
    np.testing.assert_allclose(np.load("there.npy"), np.load("here.npy"), atol=1e-6)
    Z, y = sk.load_svmlight("again.svm")
    np.testing.assert_allclose(Z.toarray(), np.load("here.npy"), atol=1e-6)
    np.testing.assert_array_equal(y, np.r_[shell.y, shell.y_test])


@pytest.mark.parametrize(
    ("line", "key"),
    [("pcr values.svm -k 5 -s 40 --test values.svm", "test_rmse"),
     ("tune values.svm -s 20 --gammas 0.1 --test values.svm", "test_rmse"),
     ("select train.svm -k 2 --adaptive 5 -o rows.txt", "n_points")],
)  # fmt: skip
def test_other_commands_report_as_one_process_does(client, shell, line, key):
    there = shell.json(f"{line} --scheduler {client.scheduler.address}")
    assert there[key] == pytest.approx(shell.json(line)[key])
