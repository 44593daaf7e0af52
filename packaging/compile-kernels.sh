#!/bin/sh
# Runs small analyses, which leave their compiled kernels in the installation, for all its users.
# Only a processor of the same kind will take them. Any other compiles its own, so this is never unsafe.
#
#   compile-kernels.sh [PYTHON]
set -eu
python=${1:-python3}
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
cd "$folder"
unset NUMBA_CACHE_DIR
gosf() { "$python" -I -m gosf_dist "$@" >/dev/null; }

gosf demo --quiet
gosf simulate values.zarr --n-samples 300 --n-features 2000
"$python" -I - <<'PYTHON'
from pathlib import Path
from random import Random

samples = [line.split()[0] for line in Path("values.samples.tsv").read_text().splitlines()[1:]]
Path("calls.fam").write_text("".join(f"{sample} {sample} 0 0 0 -9\n" for sample in samples))
Path("calls.bim").write_text("".join(f"1 v{at} 0 {at} A C\n" for at in range(1, 2001)))
Path("calls.bed").write_bytes(b"\x6c\x1b\x01" + Random(0).randbytes(2000 * len(samples) // 4))
PYTHON
for matrix in values.zarr calls.bed; do
  for layout in resident streamed; do
    DASK_GOSF__LAYOUT=$layout gosf select "$matrix" --samples values.samples.tsv --outcome outcome \
      --replicates 200 --max-size 5 --quiet --out "$matrix-$layout"
  done
done
