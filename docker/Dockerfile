# Build from the top of the repository:  docker build -f docker/Dockerfile -t transport-fem .
#
#   runtime   (default) Debian 13 with DOLFINx from conda-forge, as environment.yml pins it
#   test      runtime, with the tests, demos and docs
#   official  the official DOLFINx image in place of those; has not been built
#
# Behind a proxy that has its own certificates, add:  --secret id=ca,src=/path/to/bundle.crt
ARG BASE=debian:13-slim
ARG MICROMAMBA=docker.io/mambaorg/micromamba:2
ARG DOLFINX=dolfinx/dolfinx:v0.11.0


FROM ${DOLFINX} AS official
COPY pyproject.toml constraints.txt README.md COPYING COPYING.LESSER /tmp/source/
COPY forms /tmp/source/forms
COPY transport_fem /tmp/source/transport_fem
# The image's DOLFINx is found through PYTHONPATH and is built against the image's own NumPy
# and MPI, so those stay as they are.
RUN --mount=type=secret,id=ca,required=false \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && grep -viE '^(numpy|scipy|mpi4py|mpich|cffi|setuptools)==' /tmp/source/constraints.txt \
        >/tmp/source/pins.txt \
    && python3 -m pip install --no-cache-dir --constraint /tmp/source/pins.txt /tmp/source \
    && rm -rf /tmp/source \
    && useradd --create-home transport \
    && install -d -o transport /data
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib
USER transport
WORKDIR /data
ENTRYPOINT []
CMD ["transport-fem", "--help"]


FROM ${MICROMAMBA} AS micromamba


FROM ${BASE} AS installed
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends ca-certificates \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 transport \
    && install -d -o transport /data
COPY --from=micromamba /bin/micromamba /usr/local/bin/micromamba
COPY environment.yml /opt/source/
# The environment has a C compiler, which stays: forms and kernels are compiled when first used.
RUN --mount=type=secret,id=ca,required=false \
    if [ -s /run/secrets/ca ]; then export MAMBA_SSL_VERIFY=/run/secrets/ca; fi \
    && micromamba env create --yes --quiet --root-prefix /tmp/mamba --prefix /opt/venv \
        --file /opt/source/environment.yml \
    && rm -rf /tmp/mamba /root/.cache /root/.conda /root/.mamba
# Caches go under /tmp, so that the image also runs under any other user id.
ENV PATH=/opt/venv/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin \
    LANG=C.UTF-8 XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib
COPY pyproject.toml constraints.txt README.md COPYING COPYING.LESSER scripts/pins.py /opt/source/
# transport_fem/forms is a link to ../forms, so the two folders must lie side by side.
COPY forms /opt/source/forms
COPY transport_fem /opt/source/transport_fem
RUN --mount=type=secret,id=ca,required=false \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python /opt/source/pins.py /opt/source/constraints.txt >/opt/source/pins.txt \
    && pip install --no-cache-dir --no-build-isolation --root-user-action=ignore \
        --constraint /opt/source/pins.txt "/opt/source[modflow]" \
    && rm -rf /opt/source/build


FROM installed AS test
RUN --mount=type=secret,id=ca,required=false \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && pip install --no-cache-dir --root-user-action=ignore --constraint /opt/source/pins.txt \
        "/opt/source[test]" \
    && install -d -o transport /home/transport/project
WORKDIR /home/transport/project
# The source is left out, so that the tests import the installed package.
COPY --chown=transport pyproject.toml README.md COPYING.LESSER ./
COPY --chown=transport forms forms
COPY --chown=transport benchmarks benchmarks
COPY --chown=transport demos demos
COPY --chown=transport docs docs
COPY --chown=transport tests tests
USER transport
CMD ["python", "-m", "pytest", "-n", "2"]


FROM installed AS runtime
USER transport
WORKDIR /data
CMD ["transport-fem", "--help"]
