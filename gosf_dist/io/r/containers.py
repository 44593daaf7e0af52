"""The classes in which R keeps assays together with their samples and features. Each is one function.

They are known by their slots, so that a subclass such as DESeqDataSet needs nothing more.
"""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from gosf_dist.io.r.serialised import RValue
from gosf_dist.io.r.tables import (
    column_of,
    frame_of,
    ids_of,
    is_frame,
    is_matrix,
    matrix_of,
    names_of,
    numbers_of,
    shape_of,
)


@dataclass(frozen=True, eq=False)
class Assay:
    """Features by samples. A frame's index holds the ids, unless it is a RangeIndex."""

    values: RValue
    samples: pd.DataFrame
    features: pd.DataFrame
    obstacle: str | None = None
    """Why it cannot be analysed as it is, and the remedy."""


Assays = dict[str, Assay]
"""By name. The first is the one that R's own accessor gives."""


def assays_of(value: RValue) -> Assays:
    """Nothing if it is not such a container."""
    return next((read(value) for sign, read in _CONTAINERS if sign(value)), {})


def _usual_first(members: dict[str, RValue], *usual: str) -> dict[str, RValue]:
    return {name: members[name] for name in (*usual, *members) if name in members}


def _expression_set(value: RValue) -> Assays:
    samples, features = frame_of(value["phenoData/data"]), frame_of(value["featureData/data"])
    members = _usual_first(value["assayData"].members(), "exprs")
    return {name: Assay(member, samples, features) for name, member in members.items()}


def _summarized_experiment(value: RValue) -> Assays:
    # Before Bioconductor 3.10 the assays were a field of a reference class.
    held = value["assays/data"] or value["assays/.xData/.->data"] or value["assays/.xData/data"]
    ranges = value["rowRanges"]
    features = frame_of((ranges or value)["elementMetadata"]).reset_index(drop=True)
    if ranges["seqnames"]:
        start = numbers_of(ranges["ranges/start"])
        features = features.assign(
            chromosome=column_of(ranges["seqnames"]),
            start=start,
            end=start + numbers_of(ranges["ranges/width"]) - 1,
            strand=column_of(ranges["strand"]),
        )
    ids = ids_of(ranges["ranges/NAMES"] or ranges["partitioning/NAMES"] or value["NAMES"])
    samples, features = frame_of(value["colData"]), _named(features, ids)
    return {name: Assay(member, samples, features) for name, member in held["listData"].members().items()}


def _named(frame: pd.DataFrame, ids: pd.Index | None) -> pd.DataFrame:
    if ids is None:
        return frame
    return frame.set_axis(ids) if len(frame.columns) else pd.DataFrame(index=ids)


def _limma_list(value: RValue) -> Assays:
    """edgeR's DGEList and limma's EList."""
    samples, features = frame_of(value["samples"] or value["targets"]), frame_of(value["genes"])
    return {name: Assay(value[name], samples, features) for name in ("counts", "E") if value[name]}


def _seurat(value: RValue) -> Assays:
    cells = frame_of(value["meta.data"])
    if (identities := value["active.ident"])["names"] and "ident" not in cells:
        cells = cells.assign(ident=pd.Series(column_of(identities), ids_of(identities["names"])))
    assays: Assays = {}
    for name, assay in _usual_first(value["assays"].members(), *value["active.assay"].text).items():
        layers = _seurat5_layers(assay, cells) if assay["layers"] else _seurat4_layers(assay, cells)
        assays |= {f"{name}/{layer}": found for layer, found in layers.items()}
    return assays


def _seurat4_layers(assay: RValue, cells: pd.DataFrame) -> Assays:
    features, layers = frame_of(assay["meta.features"]), {}
    for name in ("data", "counts", "scale.data"):
        if is_matrix(values := assay[name]) and min(shape_of(values)):
            rows, columns = names_of(values)
            layers[name] = Assay(values, cells.reindex(columns), features.reindex(rows))
    return layers


def _seurat5_layers(assay: RValue, cells: pd.DataFrame) -> Assays:
    """The layers have no ids. Two logical matrices say which cells and features each has."""

    def ids_in(axis: str, layer: str) -> pd.Index:
        has, ids, layers = matrix_of(assay[axis])
        return pd.Index(ids)[has[:, list(pd.Index(layers)).index(layer)] != 0]

    features = _named(frame_of(assay["meta.data"]), names_of(assay["features"])[0])
    members, layers = assay["layers"].members(), {}
    normalised = [name for name in members if name.startswith("data")]
    for name, values in _usual_first(members, "data", *normalised, "counts").items():
        parts = [other for other in members if other.startswith(name.partition(".")[0] + ".")]
        is_split = name in parts and len(parts) > 1 and len(ids_in("cells", name)) < len(cells)
        layers[name] = Assay(
            values,
            cells.reindex(ids_in("cells", name)),
            features.reindex(ids_in("features", name)),
            "has only some of the cells, because the layers are split. Run JoinLayers() in R, and save it again"
            if is_split
            else None,
        )
    return layers


_CONTAINERS: tuple[tuple[Callable[[RValue], object], Callable[[RValue], Assays]], ...] = (
    (lambda value: "assayData" in value.attributes, _expression_set),
    (lambda value: "assays" in value.attributes and is_frame(value["colData"]), _summarized_experiment),
    (lambda value: {"assays", "meta.data"} <= value.attributes.keys(), _seurat),
    (lambda value: {"DGEList", "EList", "EListRaw"} & set(value.classes), _limma_list),
)
