#!/bin/sh
set -eu
# numba ignores a cache that it cannot write to, so each container gets a copy of the compiled kernels.
cp -R /opt/kernels/. "$NUMBA_CACHE_DIR"
exec "$@"
