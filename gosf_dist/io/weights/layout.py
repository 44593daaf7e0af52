"""Which column of a table of weights holds what."""

import re

from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import heads_row_numbers, plain_name, some
from gosf_dist.io.matrix.features import COLUMNS
from gosf_dist.io.matrix.labelled import axis_kind
from gosf_dist.io.text.lines import Row, is_comment
from gosf_dist.io.text.numbers import MISSING, looks_numeric

# Each column with the headings that it may have, the likeliest first.
_HEADINGS = {
    "weight": "effectweight weight weights coefficient coefficients coef coeff beta logor loghr estimate "
    "effectsize w s1 s0",
    "ratio": "oddsratio or hazardratio hr",
    "id": "term feature rsid id snp snpid variantid markername marker probe probeid probeset probesetid",
    "symbol": COLUMNS["symbol"] + " gene genes",
    "chromosome": "chrname " + COLUMNS["chromosome"],
    "position": "chrposition basepairlocation position pos bp",
    "effect_allele": "effectallele a1 ea riskallele allele counted",
    "other_allele": "otherallele a2 oa nea noneffectallele referenceallele",
    "harmonised_id": "hmrsid",
    "harmonised_chromosome": "hmchr",
    "harmonised_position": "hmpos",
    "inferred_allele": "hminferotherallele",
    "dominant": "isdominant",
    "recessive": "isrecessive",
    "haplotype": "ishaplotype",
    "diplotype": "isdiplotype",
    "interaction": "isinteraction",
    "per_sd": "standardisedcoefficient",
}
_OF_A_MODEL = (
    "kind",
    "mean",
    "sd",
    "low",
    "zerosaremissing",
    "transform",
)  # read only beside the heading "term"
_NO_WEIGHTS = re.compile(
    r"p|q|[pq]val(ue)?|.*pval(ue)?|fdr|padj|adjp|se|n|rank|entrez.*|.*id|.*freq.*|[me]af|start|end|dosage.*"
)
_NAMING = {"id", "symbol", "position", "harmonised_position"}


def header_among(head: list[Row]) -> int | None:
    """The first row that names the weights. The words of a title or a comment may be anything."""
    wanted = {*_HEADINGS["weight"].split(), *_HEADINGS["ratio"].split()}
    for at, (_, cells) in enumerate(head):
        below = head[at + 1][1] if at + 1 < len(head) else cells
        fits = not is_comment(cells[0]) or (len(below) == len(cells) and not is_comment(below[0]))
        is_title = sum(map(bool, cells)) == 1 and not any(map(looks_numeric, below))
        if (
            wanted & set(map(plain_name, cells))
            and fits
            and not is_title
            and not any(map(looks_numeric, cells))
        ):
            return at
    return None


def find_layout(head: list[Row], where: str) -> tuple[dict[str, int], int]:
    """The place of each column, and the first row of weights."""
    names, start = _names(head, where)
    body = [cells for _, cells in head[start:] if not is_comment(cells[0])]
    if (
        names and body and all(len(cells) == len(names) + 1 for cells in body)
    ):  # R's row names have no heading
        names = ["", *names]
    width = max(map(len, [names, *body]))
    plain = [plain_name(name) for name in names] + [""] * (width - len(names))
    headings = _HEADINGS | ({name: name for name in _OF_A_MODEL} if {"term", "kind"} <= set(plain) else {})
    found = {
        name: [each for each in spellings.split() if each in plain] for name, spellings in headings.items()
    }
    places = {name: plain.index(spellings[0]) for name, spellings in found.items() if spellings}
    if "weight" in places:
        places.pop("ratio", None)

    # The columns that are left are known by their place and their cells.
    columns = {
        at: known
        for at in range(width)
        if (known := [cells[at] for cells in body if at < len(cells) and cells[at].lower() not in MISSING])
        if at not in places.values()
        and not (names and heads_row_numbers(plain[at]) and known[0] in ("0", "1"))
    }
    if "id" not in places:
        first = [at for at in list(columns)[:1] if not _NAMING & set(places) or at < places.get("symbol", 0)]
        if ids := [at for at in columns if axis_kind(plain[at]) == "feature"] or first:
            places["id"] = ids[0]
            del columns[ids[0]]
    if not {"weight", "ratio"} & set(places):
        numeric = [at for at, cells in columns.items() if 2 * sum(map(looks_numeric, cells)) > len(cells)]
        left = [at for at in numeric if not _NO_WEIGHTS.fullmatch(plain[at])]
        if len(left) != 1 or 0 < len(names) <= left[0]:  # a header that is too short may be shifted
            shown = f"Its columns are {some(filter(None, names), 12)}. " if names else ""
            raise InputError(
                f"{where}: it is not clear which column holds the weights. {shown}Call one 'weight'."
            )
        places["weight"] = left[0]
        if names:
            warn(f"{where} has no column called 'weight', so {names[left[0]]!r} is taken for the weights.")
    if not names:  # as plink2 --score takes them
        alleles = [at for at, cells in columns.items() if re.fullmatch("[ACGTacgt]+", "".join(cells))]
        places |= dict(zip(("effect_allele", "other_allele"), alleles, strict=False))
    if body and not _NAMING & set(places):
        raise InputError(
            f"{where} does not say which feature each weight is for. Add a column called 'feature'."
        )
    return places, start


def _names(head: list[Row], where: str) -> tuple[list[str], int]:
    """The headings, if there are any, and the row after them."""
    if (header := header_among(head)) is not None:
        return head[header][1], header + 1
    rows = [(at, cells) for at, (_, cells) in enumerate(head) if not is_comment(cells[0])]
    for number, (at, cells) in enumerate(rows):
        if any(map(looks_numeric, cells[1:])):
            above = rows[number - 1][1] if number else []
            return above if sum(map(bool, above)) >= max(sum(map(bool, cells)) - 1, 2) else [], at
    raise InputError(
        f"{where} holds no weights. Give a table with a column of ids or symbols, and one called 'weight'. A list "
        "without weights is for `gosf assess --prespecified`."
    )
