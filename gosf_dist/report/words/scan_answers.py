"""What a scan found, in words and tables for the terminal and the page."""

from collections import Counter

import pandas as pd

from gosf_dist.records.fields import ScanRecord
from gosf_dist.report.tables.formatted import Column, DisplayTable
from gosf_dist.report.words.data_overview import Overview, data_overview
from gosf_dist.report.words.text import counted, listed, percent, probability
from gosf_dist.study.summary import NO_POSITION, NO_VARIANTS, SEVERAL_POSITIONS, FeatureId

MOST_LISTED = 12
CAVEAT = "This holds if the matrix was not filtered on these outcomes, and if the samples are independent."


def counts(scan: ScanRecord) -> dict[str, int]:
    table = scan.table
    return {
        "n_outcomes": len(table),
        "n_tested": int(table["p_value"].notna().sum()),
        "n_called": int(table["beats_chance"].sum()),
        "n_own_null": int((table["null"] == "own").sum()),
        "n_extrapolated": int((table["p_from"] == "extrapolated").sum()),
        "n_at_floor": int((table["p_from"] == "floor").sum()),
        **({} if scan.signals is None else {"n_signals": len(scan.signals)}),
        **(_unplaced(table["note"]) if window_of(scan) is not None else {}),
    }


def _unplaced(notes: pd.Series) -> dict[str, int]:
    return {
        "n_without_position": int(notes.isin([NO_POSITION, SEVERAL_POSITIONS]).sum()),
        "n_without_variants": int((notes == NO_VARIANTS).sum()),
    }


def window_of(scan: ScanRecord) -> int | None:
    return scan.settings.get("window")


def length(base_pairs: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((1e6, "Mb"), (1e3, "kb"), (1, "bp"))
        if max(abs(base_pairs), 1) >= size
    )
    return f"{float(f'{base_pairs / size:.3g}'):g} {unit}"


def outcome_name(scan: ScanRecord, outcome: FeatureId) -> str:
    """Its symbol, where that is known."""
    return (
        str(scan.table["outcome_symbol"].get(outcome) or outcome)
        if "outcome_symbol" in scan.table
        else str(outcome)
    )


def headline(scan: ScanRecord) -> str:
    found = counts(scan)
    if not found["n_tested"]:
        return "No outcome could be tested."
    called, verb = found["n_called"], "is" if found["n_called"] <= 1 else "are"
    return (
        f"{f'{called:,}' if called else 'None'} of {counted(found['n_tested'], 'outcome')} {verb} fitted better than "
        f"chance, at a false discovery rate of {percent(scan.settings['fdr'])}."
    )


def evidence(scan: ScanRecord) -> list[str]:
    found, table = counts(scan), scan.table
    shared, own = table[table["null"] == "shared"], table[table["null"] == "own"]
    size = scan.settings["max_size"]
    best = "feature was" if size == 1 else f"1 to {size} features were"
    if (window := window_of(scan)) is not None:
        near = f"within {length(window)}"
        is_single = size == 1 or scan.settings["search"] == "standard"
        best = f"variant {near} was" if is_single else f"1 to {size} variants {near} were"
    sentences = [
        f"Each outcome was turned into normal scores (ranks on a bell curve). Its best {best} compared with the best "
        "for shuffled scores."
    ]
    if len(shared):
        sentences.append(
            f"The same {shared['replicates'].iloc[0]:,} shuffles served {counted(len(shared), 'outcome')}."
        )
    if len(own):
        is_thorough = window is not None and scan.settings["search"] == "thorough"
        sentences.append(
            f"{'The thorough search' if is_thorough else 'Heavy ties or gaps'} called for separate shuffles of "
            f"{counted(len(own), 'outcome')}, up to {own['replicates'].max():,} for each."
        )
    if found["n_extrapolated"]:
        sentences.append(
            f"For {counted(found['n_extrapolated'], 'outcome')} the p-value is too small to count from the shuffles, "
            "so it is estimated, and marked ~."
        )
    if found["n_at_floor"]:
        sentences.append(
            f"For {counted(found['n_at_floor'], 'outcome')} the p-value is too small even to estimate, and marked <."
        )
    if several := int((table["features"].map(len) > 1).sum()):
        finding = (
            "more than one feature is significant after adjusting for the others"
            if window is None
            else "there is more than one independent signal"
        )
        sentences.append(f"For {counted(several, 'outcome')}, {finding}.")
    return sentences


def _named(scan: ScanRecord, feature: FeatureId) -> str:
    return f"{scan.symbols[feature]} ({feature})" if feature in scan.symbols else str(feature)


def strongest(scan: ScanRecord, count: int) -> DisplayTable:
    rows = scan.table.dropna(subset="p_value").sort_values(["p_value", "lead_r2"], ascending=[True, False])[
        :count
    ]
    fdr, marks = scan.settings["fdr"], {"counted": "", "extrapolated": "~", "floor": "<"}
    features = [listed((_named(scan, each) for each in model), 4) or "none" for model in rows["features"]]
    in_windows = window_of(scan) is not None
    columns = [
        Column("outcome", [outcome_name(scan, each) for each in rows.index], numeric=False),
        Column("p-value", [marks[row.p_from] + probability(row.p_value, fdr) for row in rows.itertuples()]),
        Column("q-value", [probability(q, fdr) for q in rows["q_value"]]),
        Column("lead", [_named(scan, lead) for lead in rows["lead"]], numeric=False),
        Column("R²", [f"{share:.2f}" for share in rows["lead_r2"]]),
    ]
    if not in_windows:
        return DisplayTable([*columns, Column("best together", features, numeric=False)])
    distances = Column("distance", list(map(length, rows["distance"])))
    return DisplayTable(
        [*columns, distances, Column("signals", [str(len(each)) for each in rows["features"]])]
    )


def leading_many(scan: ScanRecord) -> list[tuple[FeatureId, int]]:
    """Among the outcomes that beat chance."""
    leads = Counter(scan.table.loc[scan.table["beats_chance"], "lead"])
    return [(feature, count) for feature, count in leads.most_common(20) if count > 1]


def shown_leaders(scan: ScanRecord, count: int) -> DisplayTable | None:
    leaders, called = leading_many(scan)[:count], scan.table[scan.table["beats_chance"]]
    led = [
        called[called["lead"] == feature].sort_values("lead_r2", ascending=False).index
        for feature, _ in leaders
    ]
    columns = [
        Column("feature", [_named(scan, feature) for feature, _ in leaders], numeric=False),
        Column("outcomes", [f"{number:,}" for _, number in leaders]),
        Column(
            "the strongest of them",
            [listed([outcome_name(scan, each) for each in names], 3) for names in led],
            numeric=False,
        ),
    ]
    return DisplayTable(columns) if leaders else None


def overview(scan: ScanRecord) -> Overview:
    notes = scan.table["note"][scan.table["note"] != ""]
    reasons = [
        f"{reason} ({len(names):,}): {listed(names.index, 3)}" for reason, names in notes.groupby(notes)
    ]
    source = f", from {scan.outcomes_source}" if scan.outcomes_source else ""
    lines = [
        *(dict(data_overview(scan.data)) | _many_covariates(scan)).items(),
        ("Outcomes", f"{len(scan.table):,}{source}"),
        ("Their transform", (scan.options or {}).get("outcome_transform", "")),
        ("Not tested", "; ".join(reasons)),
    ]
    return [(label, text) for label, text in lines if text]


def _many_covariates(scan: ScanRecord) -> dict[str, str]:
    """summary.json has them all."""
    names = list(scan.data.covariates)
    if len(names) <= MOST_LISTED:
        return {}
    return {"Covariates": listed(names, 3) + " (sex was added for chromosome X or Y)" * scan.data.sex_added}


def scan_table(scan: ScanRecord) -> pd.DataFrame:
    """That of scan.tsv."""
    table = scan.table.reset_index()
    symbols = [scan.symbols.get(lead, "") for lead in table["lead"]]
    table.insert(table.columns.get_loc("note") + 1, "lead_symbol", symbols)
    table["lead"] = table["lead"].where(table["lead"].notna(), float("nan"))
    return _in_whole_numbers(table)


def signal_table(scan: ScanRecord) -> pd.DataFrame:
    """That of signals.tsv."""
    assert scan.signals is not None
    table = scan.signals.copy()
    table.insert(
        2, "symbol", pd.Series([scan.symbols.get(each, "") for each in table["feature"]], dtype=object)
    )
    if "outcome_symbol" in scan.table:
        table["outcome_symbol"] = scan.table["outcome_symbol"][table["outcome"]].to_numpy()
    return table


def _in_whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """A gap makes floats of a column of counts or positions."""
    for name in {"n_in_class", "distance", "position"} & set(table):
        cells = table[name].tolist()
        table[name] = pd.Series(
            [int(cell) if float(cell).is_integer() else cell for cell in cells], dtype=object
        )
    return table
