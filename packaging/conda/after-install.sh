#!/bin/sh
# If this fails, the installation is still good: the first run compiles the kernels.
"$PREFIX/bin/gosf-compile-kernels" "$PREFIX/bin/python" >/dev/null 2>&1 || true
