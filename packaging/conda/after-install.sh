#!/bin/sh
# If this fails, the installation is still good: the first run compiles the kernels.
"$PREFIX/bin/gosf-compile-kernels" "$PREFIX/bin/python" >/dev/null 2>&1 || true
# Without a cache in the installation, conda's fontconfig complains to every user who has a read-only home folder.
"$PREFIX/bin/fc-cache" >/dev/null 2>&1 || true
