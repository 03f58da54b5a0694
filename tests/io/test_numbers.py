"""Numbers are read correctly rounded, and written so that they read back exactly."""

import io
import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchkern.io.svmlight.functions import load_svmlight
from sketchkern.io.writers import format_lines
from sketchkern.runtime.errors import DataError
from tests.oracles.svmlight import nearest_float32

TOKENS = st.from_regex(
    r"[+-]?([0-9]{1,25}\.?[0-9]{0,25}|\.[0-9]{1,40})([eE][+-]?[0-9]{1,3})?", fullmatch=True
)


def parse(tokens, dtype=np.float64):
    text = "".join(f"{token} 1:{token} 2:{token} 3:{token}\n" for token in tokens)
    X, y = load_svmlight(io.BytesIO(text.encode()), dtype=dtype)
    assert y.tolist() == [float(token) for token in tokens]
    assert (X[:, [0, 0]] != X[:, 1:]).nnz == 0  # a row's first and last pairs take other paths
    return X.toarray()[:, 0].tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_pairs_of_every_short_shape(dtype):
    rng, lines, expected = np.random.default_rng(0), [], []
    for size, sign, whole, places in itertools.product(range(1, 11), "-+ ", range(11), range(11)):
        for digits in ("9" * 30, "".join(rng.choice(list("0123456789"), 30))):
            index = min(max(2, int(digits[:size])), 2**31 - 3)
            token = (
                f"{sign.strip()}{digits[10 : 10 + whole]}{'.' * bool(places)}{digits[20:][:places]}"
            )
            if whole + places:
                lines.append(f"1 1:1 {index:0{size}}:{token} {2**31 - 2}:1.000000\n")
                value = float(token) if dtype == np.float64 else nearest_float32(token)
                expected += [(0, 1), (index - 1, value), (2**31 - 3, 1)]
    X, _ = load_svmlight(io.BytesIO("".join(lines).encode()), dtype=dtype)
    assert list(zip(X.indices, X.data, strict=True)) == [pair for pair in expected if pair[1]]


def test_short_numbers_on_and_beside_float32_ties():
    values = np.exp2(np.random.default_rng(0).uniform(-4, 29, 3000)).astype(np.float32)
    ties = (values.astype(float) + np.nextafter(values, 0 * values)) / 2
    tokens = [f"{tie:.{9 - len(str(int(tie)))}f}" for tie in ties]
    assert parse(tokens, np.float32) == [nearest_float32(token) for token in tokens]


@pytest.mark.parametrize(
    "pair", ["12;3.5", "12:3,5", "12:3-5", "12:/3", "12::3", "1.2:3", "12:3:5"]
)
def test_a_short_pair_is_held_to_its_punctuation(pair):
    with pytest.raises(DataError, match=":1: expected index:value"):
        load_svmlight(io.BytesIO(f"1 1:1 {pair} 20:1 21:1 22:1 23:1\n".encode()))


def random_floats(dtype, count):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * count), dtype)[:count]
    return values[np.isfinite(values)]


def near_ties(values):
    """Yield the point halfway to each value's neighbour, and points a hair to either side."""
    with localcontext(prec=1200):
        for value in values:
            tie = (Decimal(float(value)) + Decimal(float(np.nextafter(value, 0 * value)))) / 2
            yield from (f"{tie * (1 + Decimal(hair)):e}" for hair in ("0", "1e-30", "-1e-30"))
            yield from (f"{tie:.{digits}e}" for digits in (14, 16, 18, 20))


@given(st.lists(TOKENS, max_size=10))
def test_any_spelling_matches_float(tokens):
    tokens = ["1", *(token for token in tokens if math.isfinite(float(token)))]
    assert parse(tokens) == [float(token) for token in tokens]
    tokens = [token for token in tokens if abs(float(token)) < 3e38]
    assert parse(tokens, np.float32) == [nearest_float32(token) for token in tokens]


def test_hard_cases_match_float():
    values = random_floats(np.float64, 10_000)
    tokens = [f"{value:.{digits}e}" for value in values for digits in (15, 16, 18, 24)]
    tokens += near_ties([*values[:500], *(2.0 ** np.arange(40, 80))])
    tokens += ["5.", ".5", "1.E-03", "5e-324", "2e-324", "1e-999", "0e999999999999999999999"]
    tokens += ["1.7976931348623157e308", "2.2250738585072011e-308", "0." + "0" * 400 + "1e401"]
    assert parse(tokens) == [float(token) for token in tokens]


def test_float32_is_rounded_once():
    tokens = [*near_ties(random_floats(np.float32, 400)), "16777217", "8388608.5", "1e-46"]
    assert parse(tokens, np.float32) == [nearest_float32(token) for token in tokens]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_written_numbers_read_back(dtype):
    limits = np.finfo(dtype)
    twos = np.ldexp(1.0, np.arange(limits.minexp - limits.nmant, limits.maxexp)).astype(dtype)
    tens = np.array([f"1e{power}" for power in range(-37, 38)]).astype(dtype)
    values = np.concatenate([random_floats(dtype, 50_000), twos, tens, [limits.max]])
    values = np.concatenate([values, np.nextafter(values, dtype(0))])
    assert parse(format_lines(values).decode().split(), dtype) == values.tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_short_values_stay_short(dtype):
    text = "0 -0 1 -255 0.1 -12.75 0.0001 1.5e-5 1e20 1.25e30 123456 nan inf -inf"
    assert format_lines(np.array(text.split(), dtype)).decode().split() == text.split()
