FROM python:3.11-slim-bookworm AS build

RUN python -m venv /opt/offbeat
WORKDIR /source
COPY pyproject.toml pins.txt README.md LICENSE ./
COPY detectors detectors
COPY offbeat offbeat
COPY service service
RUN /opt/offbeat/bin/pip install --no-cache-dir --constraint pins.txt ".[apprise,mqtt,xlsx]"


FROM python:3.11-slim-bookworm

RUN groupadd --gid 10001 offbeat \
    && useradd --no-log-init --uid 10001 --gid offbeat --home-dir /data offbeat \
    && install -d -o offbeat -g offbeat /data /var/cache/offbeat
COPY --from=build /opt/offbeat /opt/offbeat
COPY deploy/docker/ /usr/local/bin/
COPY scripts/compile_kernels.py /usr/local/lib/

ENV PATH="/opt/offbeat/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/offbeat \
    OFFBEAT_HOST=0.0.0.0 \
    OFFBEAT_DATA_DIR=/data
USER 10001:10001
WORKDIR /data
RUN compile-kernels /usr/local/lib/compile_kernels.py

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s CMD ["check-health"]
ENTRYPOINT ["for-this-cpu", "offbeat"]
CMD ["serve"]
