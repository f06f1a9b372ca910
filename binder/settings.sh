# The image is built on one machine and runs on another. Compiling for the features that all
# current x86 servers share lets the kernels compiled at build time be found again.
if [ "$(uname -m)" = x86_64 ]; then
    export NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES=
fi
# Binder gives one core, and each further thread would only hold another chunk in memory.
export DASK_NUM_WORKERS=1 OPENBLAS_NUM_THREADS=1
