"""Random code on columns of every storage, against a row-by-row oracle in which None is missing."""

import datetime
import operator

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bigsframe as bf
from tests.worlds import close, survey

ROWS = 6
Y = [2**k for k in range(ROWS)]  # a total tells which rows were summed
DAYS = [datetime.date(2020, 1, day) for day in (1, 2, 31)]
POOLS = {
    "i": [-1, 0, 2],
    "f": [0.1, 0.2, 2.5],
    "b": [False, True],
    "s": ["a b", "c)", "é"],
    "o": ["low", "mid", "high"],
    "d": DAYS,
}
SIGNS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
SIGNS = {sign: getattr(operator, name) for sign, name in SIGNS.items()}
SUMS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


def quick(examples):
    return settings(derandomize=True, database=None, deadline=None, max_examples=examples)


def stored(*dtypes):
    arrow = [pd.ArrowDtype(d) if isinstance(d, pa.DataType) else d for d in dtypes]
    return [lambda v, d=d: pd.Series(v, dtype=d) for d in arrow]


def encoded(values):
    return [v and v.encode() for v in values]


def narrow(values):
    return pd.Series(values, dtype="float32" if None in values else "int32")


STORAGE = {
    "i": [narrow, *stored(None, "Int64", "Int8", pa.int32(), pa.int64(), "category", object)],
    "f": stored(float, "float32", "Float32", "Float64", pa.float32(), pa.float64(), "category"),
    "b": stored(None, "boolean", pa.bool_(), "category", object),
    "s": stored(None, object, "string", "string[pyarrow]", pa.string(), "category")
    + [lambda v, store=store: store(encoded(v)) for store in stored(object, pa.binary())],
    "o": stored(pd.CategoricalDtype(POOLS["o"], ordered=True)),
    "d": stored(object, "datetime64[ns]", "datetime64[s]", pa.date32(), "category")
    + [lambda v: pd.Series(v, dtype="datetime64[us]").astype(pd.ArrowDtype(pa.timestamp("us")))],
}


@st.composite
def tables(draw):
    values = {
        name: draw(st.lists(st.sampled_from([*pool, None]), min_size=ROWS, max_size=ROWS))
        for name, pool in POOLS.items()
    }
    columns = {name: draw(st.sampled_from(STORAGE[name]))(v) for name, v in values.items()}
    rows = [{name: v[k] for name, v in values.items()} for k in range(ROWS)]
    return survey(y=Y, **columns), rows


def strict(function, *operands):
    def value(row):
        values = [operand(row) for operand in operands]
        return None if None in values else function(*values)

    return value


def logic(decisive, left, right):
    def value(row):
        values = left(row), right(row)
        return decisive if decisive in values else None if None in values else not decisive

    return value


def literal(value):
    return repr(str(value) if isinstance(value, datetime.date) else value)


def pick(draw, options):
    return draw(st.sampled_from(list(options)))


def number(draw, depth):
    """Code, and its value as a function of a row."""
    form = pick(draw, ["column"] + ["sum", "fillna", "where", "flag"] * (depth > 0))
    if form == "column":
        return (name := pick(draw, "if")), operator.itemgetter(name)
    if form == "flag":
        code, test = condition(draw, depth - 1)
        return f"(1 * {code})", strict(int, test)
    code, x = number(draw, depth - 1)
    if form == "fillna":
        return f"{code}.fillna(3)", lambda row: 3 if x(row) is None else x(row)
    other, z = number(draw, depth - 1)
    if form == "sum":
        sign = pick(draw, SUMS)
        return f"({code} {sign} {other})", strict(SUMS[sign], x, z)
    asked, test = condition(draw, depth - 1)
    return (
        f"np.where({asked}, {code}, {other})",
        lambda row: None if test(row) is None else (x if test(row) else z)(row),
    )


def condition(draw, depth):
    leaves = ["compare", "in", "isna", "fillna", "flag"]
    form = pick(draw, ["and", "or", "not", "numbers"] * 2 * (depth > 0) + leaves)
    if form == "flag":
        return "b", operator.itemgetter("b")
    if form == "numbers":
        (left, x), (right, z) = number(draw, depth - 1), number(draw, depth - 1)
        sign = pick(draw, SIGNS)
        return f"({left} {sign} {right})", strict(SIGNS[sign], x, z)
    if form not in leaves:
        left, x = condition(draw, depth - 1)
        if form == "not":
            return f"({pick(draw, ['not ', '~', '!'])}{left})", strict(operator.not_, x)
        right, z = condition(draw, depth - 1)
        word = pick(draw, [form, "|" if form == "or" else "&"])
        return f"({left} {word} {right})", logic(form == "or", x, z)
    name = pick(draw, POOLS)
    pool, x = POOLS[name], operator.itemgetter(name)
    if form == "isna":
        return pick(draw, [f"{name}.isna()", f"pd.isna({name})"]), lambda row: x(row) is None
    one, two, sign = pick(draw, pool), pick(draw, pool), pick(draw, SIGNS)
    if form == "in":
        return f"({name} in [{literal(one)}, {literal(two)}])", strict([one, two].__contains__, x)

    def holds(value):
        return SIGNS[sign](pool.index(value), pool.index(one))

    if form == "fillna":
        code = f"({name}.fillna({literal(two)}) {sign} {literal(one)})"
        return code, lambda row: holds(two if x(row) is None else x(row))
    return f"({name} {sign} {literal(one)})", strict(holds, x)


CONDITIONS, NUMBERS = st.composite(condition)(2), st.composite(number)(2)
pytestmark = pytest.mark.filterwarnings("ignore::bigsframe.BigsWarning")


def answer(call, values):
    """A missing result is an error unless it is waived."""
    if None in values:
        with pytest.raises(bf.BigsError, match="missing"):
            call(False)
    return call(None in values)


@quick(60)
@given(tables(), CONDITIONS)
def test_subsets_and_groups(table, expression):
    (used, rows), (code, value) = table, expression
    values = list(map(value, rows))
    totals = {v: sum(y for y, own in zip(Y, values, strict=True) if own == v) for v in values}
    totals.pop(None, None)
    domain = answer(lambda na_rm: used.subset(code, na_rm=na_rm), values)
    assert bf.svytotal("y", domain).estimate == totals.get(True, 0)
    groups = answer(lambda na_rm: bf.svyiwe(f"y ~ I({code})", used, na_rm=na_rm), values)
    assert groups.estimate.to_dict() == totals


@quick(40)
@given(tables(), NUMBERS)
def test_outcomes_and_model_terms(table, expression):
    (used, rows), (code, value) = table, expression
    values = list(map(value, rows))
    pairs = [(x, y) for x, y in zip(values, Y, strict=True) if x is not None]
    product, square = sum(x * y for x, y in pairs), sum(x * x for x, _ in pairs)
    total = answer(lambda na_rm: bf.svytotal(f"~I({code} * y)", used, na_rm=na_rm), values)
    assert total.estimate == close(product)
    if square:
        model = answer(lambda na_rm: bf.svyglm(f"y ~ 0 + I({code})", used, na_rm=na_rm), values)
        assert model.estimate.item() == close(product / square)
    else:
        with pytest.raises(bf.BigsError):
            bf.svyglm(f"y ~ 0 + I({code})", used, na_rm=True)


MIXED = survey(y=Y, **{name: (pool * 3)[:5] + [None] for name, pool in POOLS.items()})
MEANS = bf.svymean("y ~ g", bf.svydesign(pd.DataFrame({"y": Y, "g": list("ifyify")}), fpc=60))
WORDS = [
    *"yifbsod012",
    "''",
    "'a b'",
    "None",
    "True",
    "[]",
    "()",
    "{}",
    "1e999",
    "log",
    "np",
    "...",
]
MARKS = [*"+-*/^:~|&!<>,.()[]{}`'\"%@=#\\\n\0", "==", "**", " in ", " and ", " not ", "%in%"]
CALLS = ["I", "C", "Q", "log", "factor", "poly", "center", "pd.isna", "np.where", "str", "-", ""]
TEXTS = st.one_of(
    st.text(max_size=5),
    st.lists(st.sampled_from(WORDS + MARKS), max_size=6).map("".join),
    st.recursive(
        st.sampled_from(WORDS),
        lambda inner: (
            st.tuples(inner, st.sampled_from(MARKS), inner).map("".join)
            | st.builds("{}({})".format, st.sampled_from(CALLS), inner)
        ),
        max_leaves=4,
    ),
)
USES = {
    "condition": lambda text: bf.svytotal("y", MIXED.subset(text, na_rm=True)),
    "formula": lambda text: bf.svyiwe(text, MIXED, na_rm=True),
    "group": lambda text: bf.svyiwe(f"y ~ {text}", MIXED, na_rm=True),
    "model": lambda text: bf.svyglm(f"y ~ {text}", MIXED, na_rm=True),
    "contrast": lambda text: bf.svycontrast(MEANS, text),
}


@pytest.mark.parametrize("use", USES)
@quick(100)
@given(text=TEXTS)
def test_any_text_gives_a_result_or_our_own_error(use, text):
    try:
        outcome = USES[use](text)
    except bf.BigsError as error:
        outcome = error
    assert isinstance(outcome, bf.Result | bf.BigsError)
