# One image for every role. From the repository's root: docker build -f deploy/Dockerfile -t fdflow:0.1.0 .
FROM python:3.11.14-slim-bookworm AS base
# rasterio's wheel needs libexpat; tini passes signals on and reaps Dask's processes.
# Debian drops a version once it is superseded, so a pinned one would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 tini \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /app

FROM base AS build
RUN pip install --no-cache-dir uv==0.13.15
COPY pyproject.toml requirements.lock README.md ./
# As constraints, the lock pins every version and leaves its test tools out.
RUN uv venv /opt/venv \
    && uv pip install --python /opt/venv --no-cache --compile-bytecode \
        --constraints requirements.lock --requirements pyproject.toml --extra kubernetes
COPY fdflow fdflow
RUN uv pip install --python /opt/venv --no-cache --compile-bytecode --no-deps . \
    && NUMBA_CACHE_DIR=/opt/kernels /opt/venv/bin/python -I -c "from fdflow.runs.jobs import warm_up; warm_up()" \
    && chmod -R a+rX /opt/kernels

FROM base
COPY --from=build /opt /opt
COPY fdflow/data/munich /opt/munich
COPY flows flows
COPY deploy/entrypoint.sh deploy/prefect.yaml deploy/register.py deploy/scale.py deploy/
RUN useradd --uid 10001 --user-group --home-dir /tmp --no-create-home fdflow \
    && install --directory --owner fdflow --group fdflow /data /data/runs /var/lib/prefect
# All that is written goes under /tmp, so the root file system can be read-only.
ENV PATH=/opt/venv/bin:$PATH \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/tmp/kernels \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui
USER 10001:10001
ENTRYPOINT ["tini", "--", "sh", "/app/deploy/entrypoint.sh"]
CMD ["fdflow", "--help"]
