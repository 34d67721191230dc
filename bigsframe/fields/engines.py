"""Querying a register's two id columns in its own engine, under the names unit and motif.

For text ids, an engine returns every row whose id has the same *key* as a wanted one. The key
overlooks case, spaces, full stops and zeros, so that the caller sees any near miss too.
"""

from __future__ import annotations

import re
import unicodedata
import uuid
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from bigsframe.errors import BigsError, UnsupportedError, check_name, first_few, nearest
from bigsframe.tables.door import as_pandas, as_table, plain_column

_SIDES = ("unit", "motif")
_IGNORED = "0 ."
_EDGE_SPACE = "\t\r\n\u00a0\u202f\u3000\ufeff\u200b"
_WITHOUT_IGNORED = str.maketrans("", "", _IGNORED)
_WIDE = re.compile(r"UUID|U?HUGEINT|DECIMAL\((\d+,0|(1[6-9]|[23]\d),\d+)\)")
_HELD = {"string": "text", "mixed-integer": "text", "integer": "integer"}  # by pandas' word for it
_HELD |= dict.fromkeys(["floating", "decimal"], "number")
_HELD |= dict.fromkeys(["date", "datetime", "datetime64"], "time")


def _key(text: str) -> str:
    return _stripped(text.lower())


def _stripped(text: str) -> str:
    return text.translate(_WITHOUT_IGNORED).strip(_EDGE_SPACE)


def _keys(ids: pd.Series) -> list[str]:
    """Engines know no Unicode forms, so each is asked for. The empty key finds the blank ids."""
    texts = set(map(str, ids))
    for text in [text for text in texts if not text.isascii()]:
        texts |= {unicodedata.normalize(form, text) for form in ("NFC", "NFD", "NFKC")}
    foreign = [text for text in texts if not text.isascii()]
    foreign += [text.upper() for text in foreign]
    # Nor do they lower the case of İ, a final Σ or a recent letter as Python does.
    lowered = {lower(text) for text in foreign for lower in (str.lower, _by_letter, _in_ascii)}
    return list({"", *map(_key, texts), *map(_stripped, lowered)})


def _by_letter(text: str) -> str:
    return "".join(letter.lower()[0] for letter in text)


def _in_ascii(text: str) -> str:
    return text.encode(errors="surrogatepass").lower().decode(errors="surrogatepass")


def open_register(links: Any, unit: str, motif: str) -> Register:
    import narwhals as nw

    links = as_table(links)
    if isinstance(links, pd.DataFrame) and links.columns.has_duplicates:
        links = _without_repeats(links, unit, motif)
    try:
        frame = nw.from_native(links, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise BigsError(f"Expected each column of the register once; found: {error}") from error
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
        raise BigsError(
            "Expected links to be a pandas, Polars, Arrow, DuckDB, Dask or PySpark "
            f"frame; found {type(links).__name__}. Open a file as duckdb.read_parquet(path)."
        )
    columns, engine = list(frame.collect_schema()), frame.implementation
    for name in (check_name("unit", unit), check_name("motif", motif)):
        if not isinstance(name, str) or name not in columns or unit == motif:
            raise BigsError(
                f"Expected unit and motif to name two of the register's columns "
                f"({first_few(columns, 12)}); found {name!r}.{nearest(name, columns)}"
            )
    kind: type[Register] = _DuckDB if engine.is_duckdb() else _Narwhals
    if engine.is_pandas_like() or engine.is_pyarrow():
        kind = _InMemory
    register = kind(frame, {"unit": unit, "motif": motif})
    for side in _SIDES:
        count = register.count_nulls(side)
        if count:
            raise BigsError(
                f"Expected an id in every row of the register; found {count:,} null (missing) "
                f"in column {register.names[side]!r}. Any might be a link of the sample: mend "
                "them, or filter them out."
            )
    return register


def _without_repeats(links: pd.DataFrame, unit: str, motif: str) -> pd.DataFrame:
    repeated = links.columns[links.columns.duplicated()]
    if any(name in (unit, motif) for name in repeated):
        raise BigsError(
            f"Expected each id column of the register once; found {first_few(repeated.unique())} "
            "repeated. Rename the columns."
        )
    return links.loc[:, ~links.columns.isin(repeated)]


class Register(ABC):
    kinds: dict[str, str]  # of each side's ids: text, integer, number, time, uuid or other
    zone: Any = None  # of the units' ids, if they are times

    def __init__(self, frame: Any, names: dict[str, str]) -> None:
        import narwhals as nw

        self.names = names
        self._is_single = frame.collect_schema()[names["unit"]] == nw.Float32

    @abstractmethod
    def count_nulls(self, side: str) -> int: ...

    @abstractmethod
    def _fetch(self, side: str, wanted: list[Any], count: bool) -> pd.DataFrame:
        """The distinct links whose id (or key) on one side is wanted, or each unit's number."""

    def links(self, side: str, ids: pd.Series) -> pd.DataFrame:
        return self._plain(self._fetch(side, self._wanted(side, ids), False))

    def degrees(self, units: pd.Series) -> pd.DataFrame:
        return self._plain(self._fetch("unit", self._wanted("unit", units), True))

    def _wanted(self, side: str, ids: pd.Series) -> list[Any]:
        if self.kinds[side] == "integer":  # a fraction matches no integer
            return [int(each) for each in ids.tolist() if each == int(each)]
        return _keys(ids) if self.kinds[side] == "text" else ids.tolist()

    def _plain(self, found: pd.DataFrame) -> pd.DataFrame:
        columns = {name: _without_categories(values) for name, values in found.items()}
        for side in {*_SIDES} & {*columns}:
            if self.kinds[side] == "time":
                columns[side] = pd.to_datetime(columns[side])
                if side == "unit" and self.zone is not None and len(found):
                    columns[side] = columns[side].dt.tz_convert(self.zone)
            if self.kinds[side] == "uuid":
                columns[side] = columns[side].map(uuid.UUID).astype(object)
        return pd.DataFrame(columns)

    def as_ids(self, ids: pd.Series) -> pd.Series:
        """The sample's ids, if they are of the register's type."""
        kind, found = self.kinds["unit"], infer_dtype(ids)
        if kind == "uuid" and found == "string":  # then they come back as text too
            self.kinds = {side: "text" if k == "uuid" else k for side, k in self.kinds.items()}
            return ids
        wanted = {
            "text": ["string"],
            "integer": ["integer", "floating", "decimal"],
            "number": ["integer", "floating", "decimal"],
            "time": ["date", "datetime", "datetime64"],
            "uuid": ["mixed"],
        }.get(kind, [found])
        if kind == "time" and found in wanted:
            ids = pd.to_datetime(ids)
            if (ids.dt.tz is None) != (self.zone is None):
                found = f"{found} (time zone {ids.dt.tz})"
            elif self.zone is not None:
                ids = ids.dt.tz_convert(self.zone)
        if found not in wanted:
            raise BigsError(
                f"Expected the sample's ids to have the type of the register's column "
                f"{self.names['unit']!r} ({kind}); found {found} ids, such as {first_few(ids, 3)}, "
                "which would match nothing. Convert one of the two."
            )
        # In single precision, 0.1 is another number.
        return ids.astype(np.float32) if self._is_single and found == "floating" else ids


def _without_categories(values: pd.Series) -> pd.Series:
    values = plain_column(values)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.notna().all():
        return values.astype(values.cat.categories.dtype)
    return values


def _kind(dtype: Any) -> str:
    import narwhals as nw

    if dtype == nw.String or dtype == nw.Categorical or dtype == nw.Enum:
        return "text"
    if dtype == nw.Decimal and dtype.scale == 0:
        return "integer"
    if dtype.is_numeric():
        return "integer" if dtype.is_integer() else "number"
    return "time" if dtype.is_temporal() else "other"


class _InMemory(Register):
    """pandas and Arrow tables."""

    def __init__(self, frame: Any, names: dict[str, str]) -> None:
        super().__init__(frame, names)
        table, columns = frame.to_native(), list(names.values())
        table = table if isinstance(table, pd.DataFrame) else as_pandas(table.select(columns))
        self._table = pd.DataFrame({s: _without_categories(table[names[s]]) for s in _SIDES})
        self.kinds = {s: _HELD.get(infer_dtype(self._table[s]), "other") for s in _SIDES}
        for side in (side for side in _SIDES if self.kinds[side] == "time"):
            self._table[side] = pd.to_datetime(self._table[side])
        self.zone = getattr(self._table["unit"].dtype, "tz", None)

    def count_nulls(self, side: str) -> int:
        return int(self._table[side].isna().sum())

    def _fetch(self, side: str, wanted: list[Any], count: bool) -> pd.DataFrame:
        ids = self._table[side]
        if self.kinds[side] == "text":
            codes, distinct = pd.factorize(ids)
            is_wanted = pd.Index([_key(str(each)) for each in distinct]).isin(wanted)[codes]
        else:
            is_wanted = ids.isin(_that_fit(wanted, ids.dtype))
        rows = self._table[is_wanted].drop_duplicates()
        return rows["unit"].value_counts().rename("degree").reset_index() if count else rows


def _that_fit(ids: list[Any], dtype: Any) -> Any:
    """Integers in a column's own type: a mixture of types is compared as floats."""
    dtype = getattr(dtype, "numpy_dtype", dtype)
    if dtype.kind not in "iu":
        return ids
    limits = np.iinfo(dtype)
    return np.array([each for each in ids if limits.min <= each <= limits.max], dtype)


class _DuckDB(Register):
    """The ids are written into the query, so that no name in the user's database is touched."""

    def __init__(self, frame: Any, names: dict[str, str]) -> None:
        super().__init__(frame, names)
        quoted = {side: '"' + name.replace('"', '""') + '"' for side, name in names.items()}
        self._links = frame.to_native().project(", ".join(f"{quoted[s]} as {s}" for s in _SIDES))
        self._types = dict(zip(_SIDES, map(str, self._links.types), strict=True))
        schema = frame.collect_schema()
        self.kinds = {
            s: "uuid" if self._types[s] == "UUID" else _kind(schema[names[s]]) for s in _SIDES
        }
        self.zone = getattr(schema[names["unit"]], "time_zone", None)

    def count_nulls(self, side: str) -> int:
        is_float = self._types[side] in ("FLOAT", "DOUBLE")
        test = f"{side} is null or isnan({side})" if is_float else f"{side} is null"
        return self._links.filter(test).aggregate("count(*)").fetchall()[0][0]

    def _fetch(self, side: str, wanted: list[Any], count: bool) -> pd.DataFrame:
        kind, column = self._types[side], side
        if self.kinds[side] == "text":
            kind, column = "varchar", f"lower({side}::varchar)"
            for character in _IGNORED:
                column = f"replace({column}, '{character}', '')"
            column = f"trim({column}, '{_EDGE_SPACE}')"
        texts = [
            f"\\x{each.hex(' ')}".replace(" ", "\\x") if isinstance(each, bytes) else str(each)
            for each in wanted
        ]
        listed = "\x1f".join(texts).replace("'", "''")
        values = f"select try_cast(unnest(string_split('{listed}', chr(31))) as {kind})"
        rows = self._links.filter(f"{column} in ({values})" if wanted else "false").distinct()
        rows = rows.aggregate("unit, count(*) as degree", "unit") if count else rows
        # UUIDs, 128-bit integers and long decimals leave as text, since pandas would round them.
        wide = [c for c in rows.columns if _WIDE.fullmatch(self._types.get(c, ""))]
        columns = [f"{c}::varchar as {c}" if c in wide else c for c in rows.columns]
        found = rows.project(", ".join(columns)).df()
        for name in (name for name in wide if self._types[name] != "UUID"):
            exact = int if self.kinds[name] == "integer" else Decimal
            found[name] = pd.Series(list(map(exact, found[name])), dtype=object)
        return found


class _Narwhals(Register):
    """Polars, Dask and PySpark. Ibis is not tested, and has no way to make the key of a text id."""

    def __init__(self, frame: Any, names: dict[str, str]) -> None:
        import narwhals as nw

        super().__init__(frame, names)
        columns = list(frame.collect_schema())  # by position, as a name may read as a pattern
        if frame.implementation.is_polars():
            import polars as pl

            pair = [pl.nth(columns.index(names[side])).alias(side) for side in _SIDES]
            self._links = nw.from_native(frame.to_native().lazy().select(pair))
        else:
            self._links = frame.lazy().select(nw.col(names[side]).alias(side) for side in _SIDES)
        if frame.implementation.is_dask():
            table = self._links.to_native()
            coded = [side for side in _SIDES if table[side].dtype == "category"]
            levels = {side: table[side].cat.as_known().cat.categories for side in coded}
            numeric = {s: own.dtype for s, own in levels.items() if own.dtype.kind in "iuf"}
            self._links = nw.from_native(table.astype(numeric))
        self._types = self._links.collect_schema()
        self.kinds = {side: _kind(self._types[side]) for side in _SIDES}
        if frame.implementation.is_ibis() and "text" in self.kinds.values():
            raise UnsupportedError(
                "trace_links cannot match text ids through Ibis. Give it the table in its own "
                "engine, such as DuckDB, or as links.to_polars()."
            )
        self.zone = getattr(self._types["unit"], "time_zone", None)

    def _collect(self, query: Any) -> pd.DataFrame:
        options = {"engine": "streaming"} if query.implementation.is_polars() else {}
        return as_pandas(query.collect(**options).to_native())

    def count_nulls(self, side: str) -> int:
        import narwhals as nw

        is_null = nw.col(side).is_null()
        if self._types[side].is_float():
            is_null = is_null | nw.col(side).is_nan()
        return int(self._collect(self._links.filter(is_null).select(nw.len())).iloc[0, 0])

    def _fetch(self, side: str, wanted: list[Any], count: bool) -> pd.DataFrame:
        import narwhals as nw

        column, dtype = nw.col(side), self._types[side]
        if self.kinds[side] == "text":
            column = column.cast(nw.String).str.to_lowercase()
            for character in _IGNORED:
                column = column.str.replace_all(character, "", literal=True)
            column = column.str.strip_chars(_EDGE_SPACE)
        if dtype == nw.Date:
            wanted = [each.date() for each in wanted]
        if dtype.is_float():
            wanted = list(map(float, wanted))
        rows = self._among(self._links.with_columns(key=column), wanted).select(*_SIDES).unique()
        return self._collect(rows.group_by("unit").agg(degree=nw.len()) if count else rows)

    def _among(self, links: Any, wanted: list[Any]) -> Any:
        """A database is sent the ids as a table, to join."""
        import narwhals as nw

        engine, native = links.implementation, links.to_native()
        keys = pd.DataFrame({"key": wanted})
        if not wanted:
            return links.filter(nw.col("key").is_null())
        if engine.is_spark_like():
            table = native.sparkSession.createDataFrame(keys)
            return links.join(nw.from_native(table), "key", "semi")
        if engine.is_ibis():
            return links.join(nw.from_native(keys).lazy("ibis"), "key", "semi")
        if engine.is_polars():
            import polars as pl

            own = pl.Series(wanted, dtype=native.collect_schema()["key"], strict=False).drop_nulls()
            return nw.from_native(native.filter(pl.col("key").is_in(own.implode())))
        fitting = list(_that_fit(wanted, native["key"].dtype))
        return nw.from_native(native[native["key"].isin(fitting)])
