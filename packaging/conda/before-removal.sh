#!/bin/sh
# conda removes only the files that it installed, and the kernels were made afterwards.
find "$PREFIX"/lib/python3*/site-packages/gosf_dist \( -name '*.nb[ic]*' -o -name kernels.lock \) -delete || true
