"""Untidy tables that mean the same as the clean ones."""

import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import bigsframe as bf
from tests import worlds
from tests.tables.tidy import answers, clean, recode
from tests.worlds import close

EXPECTED = answers(*clean())

NUMBER_FORMS = [
    *(lambda s, d=d: s.astype(d) for d in ["int16", "uint64", "float32", "float64", "Int64"]),
    *(lambda s, d=d: s.astype(d) for d in ["Float64", "int32[pyarrow]", "double[pyarrow]", object]),
    lambda s: s.astype("category"),
    lambda s: pd.Categorical(s, categories=range(200, -1, -1)),
    lambda s: s.map(Decimal),
]
TEXT_FORMS = [
    *(lambda s, d=d: s.astype(d) for d in [object, str, "string[python]", "string[pyarrow]"]),
    lambda s: s.astype(pd.ArrowDtype(pa.string())),
    lambda s: s.astype(pd.ArrowDtype(pa.large_string())),
    lambda s: s.astype(pd.ArrowDtype(pa.dictionary(pa.int32(), pa.string()))),
    lambda s: s.astype("category").cat.add_categories("unused"),
]
WORDS = ["Åre", "Zürich", "東京", "Αθήνα", "Київ", "é", "NA", "a b", "<b>", "1e3", "x,y", "nan"]


@pytest.mark.parametrize("seed", range(40))
def test_relabelling_shuffling_and_dtypes_change_nothing(seed):
    rng, tables = np.random.default_rng(seed), clean(seed % 4)
    expected = answers(*tables)
    for column, old in [("unit", tables[1]["unit"]), ("motif", tables[2]["motif"])]:
        forms = [NUMBER_FORMS, TEXT_FORMS][rng.integers(2)]
        new = rng.permutation(WORDS if forms is TEXT_FORMS else 200).tolist()
        relabel = dict(zip(old, new, strict=False))
        tables = recode(tables, column, lambda s, labels=relabel: s.map(labels))
        for table in range(3):
            tables = recode(tables, column, forms[rng.integers(len(forms))], only=[table])
    for column, forms in [("h", TEXT_FORMS), ("g", TEXT_FORMS), ("degree", NUMBER_FORMS)]:
        tables = recode(tables, column, forms[rng.integers(len(forms))])
    assert answers(*(t.sample(frac=1, random_state=rng) for t in tables)) == close(expected)


@pytest.mark.parametrize("form", NUMBER_FORMS)
def test_each_kind_of_number(form):
    for column in ["unit", "motif", "N", "degree", "multiplicity"]:
        assert answers(*recode(clean(), column, form, only=[1, 2])) == close(EXPECTED)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_each_kind_of_text(form):
    tables = recode(clean(), "unit", lambda s: "hôpital " + s.astype(str))
    for column in ["unit", "h", "g"]:
        assert answers(*recode(tables, column, form, only=[1, 2])) == close(EXPECTED)


@pytest.mark.parametrize(
    ("offset", "dtypes"),
    [
        (2**53, ["int64", "Int64"]),
        (2**62, ["uint64", "int64"]),
        (2**63 - 9, ["uint64", "uint64[pyarrow]"]),
        (2**70, [object, object]),
    ],
)
def test_ids_too_large_for_floats(offset, dtypes):
    tables = recode(clean(), "unit", lambda s: s.astype(object) + offset)
    for table, dtype in enumerate(dtypes):
        tables = recode(tables, "unit", lambda s, d=dtype: s.astype(d), only=[table])
    assert answers(*tables) == close(EXPECTED)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.set_axis([7] * len(t)),
        lambda t: t.set_axis(pd.MultiIndex.from_arrays([[1] * len(t), ["a"] * len(t)])),
        lambda t: t.set_index(t.columns[0]),
        lambda t: t.set_index(t.columns[0], drop=False),
        lambda t: t.set_index(list(t.columns[:2])),
        lambda t: t.reindex([-1, *t.index[:2], -2, *t.index[2:], -3]),
        lambda t: t.assign(**{"Unnamed: 8": np.nan, "Unnamed: 9": " "}),
        lambda t: pd.concat([t.astype(object), pd.DataFrame(" ", [0], t.columns)]),
        lambda t: t.rename(columns={"unit": " Unit", "motif": "MOTIF ", "sampled": "Sampled"}),
        lambda t: t.rename(columns={"degree": "Degree ", "multiplicity": "MULTIPLICITY"}),
        lambda t: t.convert_dtypes(),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    ],
)
def test_shapes_of_table(change):
    assert answers(*map(change, clean())) == close(EXPECTED)


def test_an_id_of_several_columns():
    tables = [
        t.assign(region=t["unit"] % 2, number=t["unit"] // 2).drop(columns="unit")
        if "unit" in t
        else t
        for t in clean()
    ]
    assert answers(*tables, unit=["region", "number"]) == close(EXPECTED)


@pytest.mark.parametrize(
    ("yes", "no"),
    [(1, 0), (1.0, 0.0), ("yes", "no"), (" Y", "n "), ("TRUE", "False"), ("1", "0"), (True, "No")],
)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_flags(yes, no, dtype):
    tables = recode(
        clean(), "sampled", lambda s: pd.Series([yes if f else no for f in s], dtype=dtype)
    )
    assert answers(*tables) == close(EXPECTED)


@pytest.mark.parametrize(
    "form",
    [
        *(lambda s, d=d: s.astype(d) for d in ["float32", "Float64", "double[pyarrow]", object]),
        lambda s: s.map(Decimal),
        lambda s: s.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
    ],
)
def test_kinds_of_study_variable(form):
    assert answers(*recode(clean(), "y", form)) == close(EXPECTED)


def census(**columns):
    return bf.svydesign(pd.DataFrame(columns), fpc=3)


@pytest.mark.parametrize("dtype", ["int8", "Int8", "int8[pyarrow]", "uint8", "float32"])
def test_small_numbers_do_not_overflow(dtype):
    design = census(y=pd.Series([100, 120, 127], dtype=dtype))
    expected = [347, 40529, -253]
    assert bf.svyiwe("y + I(y * y) + I(y - 200) ~ 1", design).estimate.tolist() == expected


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_a_boolean_is_one_outcome(dtype):
    assert bf.svyiwe("y ~ 1", census(y=pd.Series([True, False, True], dtype=dtype))).estimate == 2


@pytest.mark.parametrize(
    "name",
    ["unit cost", "cost.2020", "€/day (%)", "C", "I", "weights", "np", "log", "class", "2020"],
)
def test_awkward_names(name):
    rng = np.random.default_rng(0)
    plain = pd.DataFrame({"v": rng.normal(2, 1, 9), "y": rng.normal(size=9), "g": list("abc") * 3})

    def figures(data, name):
        design, quoted = bf.svydesign(data, fpc=90), f"`{name}`"
        results = [
            bf.svytotal(name, design),
            bf.svymean([name], design),
            bf.svyiwe(f"{quoted} + I({quoted} * 2) ~ C(g)", design.subset(f"{quoted} > 1.5")),
            bf.svyglm(f"{quoted} ~ y", design),
            bf.svyglm(f"y ~ {quoted} + I({quoted} ** 2) + C(g)", design),
            bf.svyglm(f"I(y > 0) ~ np.log({quoted}):g", design),
        ]
        return np.concatenate([result.to_frame().to_numpy().ravel() for result in results])

    assert figures(plain.rename(columns={"v": name}), name) == close(figures(plain, "v"))


LEAK = np.array([1.0, 2.0, 4.0])


def test_the_callers_variables_never_leak():
    design, leak = census(y=[1, 5, 2]), LEAK
    for name in ["leak", "LEAK", "design", "pd"]:
        for call in [
            lambda name: bf.svyiwe(f"I(y * {name}) ~ 1", design),
            lambda name: bf.svyglm(f"y ~ {name}", design),
            lambda name: bf.svyglm(f"y ~ I({name} + 1)", design),
            lambda name: design.subset(f"{name} > 1"),
            lambda name: bf.calibrate(design, f"~0 + {name}", {name: leak.sum()}),
        ]:
            with pytest.raises(bf.BigsError, match=f"Expected a column '{name}'"):
                call(name)


def test_names_given_as_arguments_are_never_evaluated():
    data = pd.DataFrame({"y": [1, 5, 2], "w": 4, "w * 2": 3})
    assert bf.svytotal("y", bf.svydesign(data, weights="w * 2")).estimate == 24
    for argument in ["weights", "probs", "fpc", "strata", "ids"]:
        with pytest.raises(bf.BigsError, match="Expected a column"):
            bf.svydesign(data, **{argument: "~abs(w)"})
    with pytest.raises(bf.BigsError, match="Expected a column"):
        bf.svytotal("abs(y)", bf.svydesign(data, weights="w"))


def padded(table):
    return table.reindex([*table.index[:1], -1, *table.index[1:]]).assign(**{"": np.nan})


@pytest.mark.parametrize(
    ("write", "read"),
    [
        (lambda t, p: padded(t).to_csv(p, index=False), pd.read_csv),
        (lambda t, p: t.to_csv(p), pd.read_csv),
        (lambda t, p: t.to_csv(p, index=False), lambda p: pd.read_csv(p, index_col=0)),
        (lambda t, p: t.to_csv(p, index=False, encoding="utf-8-sig"), pd.read_csv),
        (
            lambda t, p: padded(t).to_csv(p, index=False),
            lambda p: pd.read_csv(p, dtype_backend="pyarrow"),
        ),
        (lambda t, p: padded(t).to_excel(p, index=False, startcol=1), pd.read_excel),
        (lambda t, p: t.to_parquet(p), pd.read_parquet),
        (lambda t, p: t.astype({c: "category" for c in "gh" if c in t}).to_stata(p), pd.read_stata),
    ],
)
def test_real_files(write, read, tmp_path):
    path, tables = tmp_path / "table.xlsx", []
    for table in clean():
        write(table, path)
        tables.append(read(path))
    assert answers(*tables) == close(EXPECTED)


def untidy(table):
    table = table.rename(columns={"sampled": "Sampled ", "draw": "DRAW", "track": " Track"})
    table = table.reindex([-1, *table.index[::-1]]).assign(**{"Unnamed: 7": np.nan})
    return table.set_axis([0] * len(table))


def test_every_entry_point_takes_untidy_tables_and_leaves_them_alone():
    cells, (tracks, draws) = bf.datasets.five_cells().drop(index=1), bf.datasets.wolverines()
    region = bf.datasets.five_cells()[["row", "col"]]
    survey = pd.DataFrame({"g": list("aabb"), "y": [1, 5, 2, 9], "p": 0.25})
    counts = pd.DataFrame({"g": ["a", "b"], "Freq": [10, 30]})
    picks = pd.DataFrame({"draw": [1, 2, 3], "unit": [3, 5, 3]})
    big = bf.SampleBIG(*worlds.world(0).tables((3, 5), worlds.PLANS["draws"].columns))
    for make, tables in [
        (
            lambda c, r: bf.svydesign(bf.adaptive_cluster(c, "y > 5", region=r), fpc=5),
            [cells, region],
        ),
        (
            lambda t, d: bf.line_intercept(t, d, baseline=36, interval=12),
            [tracks.rename(columns={"wolverines": "y"}), draws],
        ),
        (lambda s, c: bf.poststratify(bf.svydesign(s, probs="p"), "g", c), [survey, counts]),
        (lambda s, c: bf.rake(bf.svydesign(s, probs="p"), [c]), [survey, counts]),
        (lambda d: bf.svydesign(big, probs="p", draws=d), [picks]),
    ]:
        messy = [untidy(table) for table in tables]
        ours, theirs = (bf.svyiwe("y ~ 1", make(*t)).to_frame() for t in (messy, tables))
        assert ours.to_numpy() == close(theirs.to_numpy())
        assert all(m.equals(untidy(t)) for m, t in zip(messy, tables, strict=True))


def test_designs_and_results_survive_pickling_between_processes():
    sample, population = worlds.hospital_design(), worlds.hospital_population()
    lines = bf.line_intercept(*bf.datasets.wolverines(), baseline=36, interval=12)
    cells = bf.adaptive_cluster(bf.datasets.five_cells(), "y > 5", population=True)
    designs = [
        sample.subset(lambda t: t["age"] > 50),
        bf.as_svrepdesign(bf.poststratify(sample, "sex", {"F": 9, "M": 8}), replicates=9),
        population.draw(1),
        lines,
        bf.svydesign(cells),
    ]
    results = [
        bf.svyiwe("cost ~ sex", population, weights=bf.HTType(lambda hits, size: hits)),
        bf.svyquantile("cost", sample, [0.25, 0.5]),
        bf.svycontrast(bf.svyglm("cost ~ age", population), "age * 2"),
    ]
    expected = [bf.svyiwe("~1", d) for d in designs] + results
    script = (
        "import pickle, sys, bigsframe as bf; designs, results = pickle.load(sys.stdin.buffer);"
        "pickle.dump([bf.svyiwe('~1', d) for d in designs] + results, sys.stdout.buffer)"
    )
    back = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps((designs, results))
    )
    assert [r.to_dict() for r in pickle.loads(back)] == [r.to_dict() for r in expected]


@pytest.mark.parametrize(
    "columns", ["w r1 r2 r3 y", "r1 r2 r3 w y", "y w r1 r2 r3", "r1 y r2 w r3"]
)
@pytest.mark.parametrize("dtype", [float, int, "Float64"])
def test_replicate_weights_anywhere_in_a_table_are_our_own_copy(columns, dtype):
    given = {"y": [1, 0, 5], "w": [2, 2, 2], "r1": [0, 3, 3], "r2": [3, 0, 3], "r3": [3, 3, 0]}
    data = pd.DataFrame(given, dtype=dtype)[columns.split()].copy()
    design = bf.svrepdesign(data, weights="w", repweights="r[0-9]", type="JK1")
    before = data.copy()
    data.iloc[:, :] = 7
    pd.testing.assert_frame_equal(design.data.motifs[columns.split()], before)
    # The replicates' totals are 15, 18 and 3, whose squared deviations sum to 126.
    assert bf.svytotal("y", design).variance_estimate == pytest.approx(126 * 2 / 3)
