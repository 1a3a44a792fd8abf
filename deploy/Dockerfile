# From the project's folder: docker build -f deploy/Dockerfile -t rb-distributed:0.1.0 .
FROM python:3.12-slim
ARG RAY_VERSION=2.61.0

# KubeRay's probes call wget.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY . /source
RUN pip install --no-cache-dir "/source[serve]" "ray[default]==${RAY_VERSION}" && rm -r /source

RUN useradd --create-home --uid 1000 rb && install -d -o rb /results /data
USER 1000
WORKDIR /home/rb
# With this file and these variables, a head neither asks which cloud it is on nor reports its use.
RUN echo '{}' > ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:// RAY_AUTH_MODE=token
CMD ["rb-distributed", "--help"]
