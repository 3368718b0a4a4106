FROM python:3.11.13-slim-bookworm AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
COPY requirements.txt ./
RUN python -m venv /opt/perr && /opt/perr/bin/pip install --requirement requirements.txt
COPY pyproject.toml README.md ./
COPY api api
COPY cli cli
COPY migrations migrations
COPY service service
COPY workers workers
RUN /opt/perr/bin/pip install --no-deps .

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home perr
COPY --from=build /opt/perr /opt/perr
ENV PATH=/opt/perr/bin:$PATH \
    PERR_DATA_DIR=/home/perr/data \
    NUMBA_CACHE_DIR=/home/perr/.cache/numba \
    MPLCONFIGDIR=/home/perr/.cache/matplotlib
USER 10001
WORKDIR /home/perr
# Compile the kernels and list the fonts now, so that a new container starts quickly.
RUN mkdir -p "$PERR_DATA_DIR" "$NUMBA_CACHE_DIR" "$MPLCONFIGDIR" \
    && python -c "import perr.reporting.figures, perr.app.work; perr.app.work.prepare()"
EXPOSE 8000
CMD ["perr", "serve", "--host", "0.0.0.0"]
