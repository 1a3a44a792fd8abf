# From the project's folder: docker build -f deploy/Dockerfile -t rb-distributed:0.5.0 .
# BASE is any Debian image with Python 3.11 to 3.14 and its venv module.
ARG BASE=python:3.12-slim

FROM ${BASE} AS building
ARG RAY_VERSION=2.61.0
# For a mirror or a folder of wheels. What is given here stays out of the image.
ARG PIP_OPTIONS=""
COPY . /source
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir ${PIP_OPTIONS} "/source[serve]" pyarrow "ray[default]==${RAY_VERSION}"

FROM ${BASE}
# KubeRay's probes call wget.
RUN command -v wget \
    || (apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*)
RUN useradd --create-home --uid 1000 rb && install -d -o rb /results /data
USER 1000
WORKDIR /home/rb
# With this file and these variables, a head neither asks which cloud it is on nor reports its use.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:// RAY_AUTH_MODE=token
ENV PATH=/opt/venv/bin:$PATH MPLCONFIGDIR=/tmp/matplotlib
CMD ["rb-distributed", "--help"]
COPY deploy/warm_up.py .
# What depends on the code comes last, so that a rebuild keeps the steps above.
COPY --from=building /opt/venv /opt/venv
# The usual kernels, for CPUs like the builder's. Any other compiles its own at first use.
RUN python warm_up.py && rm -r warm_up.py /tmp/matplotlib
