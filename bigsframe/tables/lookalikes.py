"""Finding labels that differ only in how they were typed or stored."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.caveats import remark, warn
from bigsframe.errors import BigsError, plain

_END = "\x00"
_INVISIBLE = re.compile("[\ufeff\u200b\u00ad]")
_AS_ZERO = str.maketrans("123456789", "0" * 9)
_SPACE = re.compile(r"\s+")
# Each pattern starts with a literal, which lets the regex engine skip ahead.
_LEADING_ZEROS = re.compile(r"0(?<![0-9.]0)0*(?=[0-9])")
_WHOLE_FLOAT = re.compile(r"\.0+(?=\x00)")


def fold_name(name: Any) -> str:
    return str(name).replace("\ufeff", "").strip().casefold()


def _fold(text: str) -> str:
    """Remove differences of Unicode form, case, spacing and number format from joined labels."""
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    text = text.casefold()
    if not text.isascii() or any(space in text for space in " \t\n\r"):
        text = _SPACE.sub(" ", text).replace(" " + _END, _END).replace(_END + " ", _END)
    return _WHOLE_FLOAT.sub("", _LEADING_ZEROS.sub("", text))


def find_lookalikes(
    labels: pd.Index, trusted: int = 0, loosely: bool = False
) -> tuple[Any, Any] | None:
    """Two distinct labels that look the same, not both among the first ``trusted``.

    ``loosely`` also overlooks spaces within a label, a final full stop and an apostrophe's shape.
    """
    if len(labels) <= trusted or labels.dtype.kind in "biufmM":
        return None
    # Folding one long string is far quicker than folding each label.
    is_text = labels.inferred_type == "string" and not labels.hasnans
    texts = labels.tolist() if is_text else list(map(str, labels.tolist()))
    joined = _END + _END.join(texts) + _END
    if joined.count(_END) != len(texts) + 1:
        joined = _END + _END.join(text.replace(_END, "") for text in texts) + _END
    # Generated ids, such as P00042, differ only in their digits, and so in their numbers.
    pattern = (texts[0] + _END).translate(_AS_ZERO)
    has_one_length = len(joined) == 1 + len(pattern) * len(texts)
    if is_text and has_one_length and joined.translate(_AS_ZERO) == _END + pattern * len(texts):
        return None
    folded = _fold(joined)
    if loosely:
        folded = folded.replace(" ", "").replace("." + _END, _END).replace("\u2019", "'")
    if folded == joined and is_text:
        return None
    codes, _ = pd.factorize(np.array(folded.split(_END)[1:-1], dtype=object))
    clashes = np.flatnonzero(np.bincount(codes)[codes[trusted:]] > 1)
    if not len(clashes):
        return None
    suspect = trusted + clashes[0]
    twins = np.flatnonzero(codes == codes[suspect])
    return plain(labels[twins[twins != suspect][0]]), plain(labels[suspect])


def difference(first: Any, second: Any) -> str:
    """What sets two lookalikes apart."""
    if isinstance(first, str) != isinstance(second, str):
        same_digits = str(first) == str(second)
        return "type (number and text)" + ("" if same_digits else ", leading zeros or spaces")
    first, second = str(first), str(second)
    if "".join(first.split()) == "".join(second.split()):
        return "spaces"
    if first.removesuffix(".") == second.removesuffix("."):
        return "a final full stop"
    if first.replace("\u2019", "'") == second.replace("\u2019", "'"):
        return "the shape of an apostrophe"
    if first.casefold() == second.casefold():
        return "case"
    if unicodedata.normalize("NFKC", first) == unicodedata.normalize("NFKC", second):
        return "Unicode form"
    if _LEADING_ZEROS.sub("", first) == _LEADING_ZEROS.sub("", second):
        return "leading zeros"
    return "spaces, case, Unicode form or number format"


def check_ids(labels: pd.Index, place: str, trusted: int = 0, otherwise: str = "") -> None:
    """Refuse ids that are surely one, and warn of those that may be.

    The first ``trusted`` are listed as different, so two of them are never refused.
    """
    alike = find_lookalikes(labels, loosely=True)
    if alike is None:
        return
    pair = find_lookalikes(labels, trusted)
    if pair is not None:
        raise BigsError(
            f"Expected labels in {place} to match exactly or differ clearly; found {pair[0]!r} and "
            f"{pair[1]!r}, which differ only by {difference(*pair)}. Write them the same way "
            "everywhere (dtype=str in the reader, .str.strip(), .str.lower(), "
            f'.str.split().str.join(" ") or .str.normalize("NFKC")).{otherwise}'
        )
    # Generated ids often differ only by case, so for those that are listed a note is enough.
    if difference(*alike) == "case":
        remark(f"The ids {alike[0]!r} and {alike[1]!r} in {place} are taken as two.")
    warn_of_lookalikes(labels[~labels.astype(str).str.casefold().duplicated()], place)


def warn_of_lookalikes(labels: pd.Index, place: str) -> None:
    pair = find_lookalikes(labels, loosely=True)
    if pair is not None:
        warn(
            f"The labels {pair[0]!r} and {pair[1]!r} in {place} differ only by "
            f"{difference(*pair)}, and are taken as two levels. If they are one, write them alike."
        )
