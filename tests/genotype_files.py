"""Writing PLINK's files by their specification."""

from pathlib import Path

import numpy as np
import pandas as pd


def write_bed(stem, counts, variants=None, sex=None):
    """`counts` has samples in rows, and counts `effect_allele`. Returns the samples' ids."""
    n, p = counts.shape
    if variants is None:
        columns = {
            "chromosome": "1",
            "position": 1000 * np.arange(1, p + 1),
            "effect_allele": "A",
            "other_allele": "G",
        }
        variants = pd.DataFrame(columns, [f"rs{j}" for j in range(p)])
    codes = np.select([counts == 2, counts == 1, counts == 0], [0, 2, 3], 1).T
    quads = np.pad(codes, ((0, 0), (0, -n % 4))).reshape(p, -1, 4) << np.array([0, 2, 4, 6])
    Path(f"{stem}.bed").write_bytes(b"\x6c\x1b\x01" + quads.sum(axis=2).astype(np.uint8).tobytes())
    lines = (
        f"{c}\t{name}\t0\t{at}\t{first}\t{second}\n" for name, c, at, first, second in variants.itertuples()
    )
    Path(f"{stem}.bim").write_text("".join(lines))
    people, sex = [f"p{i}" for i in range(n)], np.zeros(n, int) if sex is None else sex
    Path(f"{stem}.fam").write_text(
        "".join(f"{name} {name} 0 0 {code} -9\n" for name, code in zip(people, sex, strict=True))
    )
    return people
