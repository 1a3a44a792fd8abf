# Your own hosts, over SSH. Fill in the addresses, the user and the key, then from the project's folder:
#   pip wheel --no-deps -w dist . && ray up deploy/hosts.yaml
# `ray up` makes a token and copies it to the hosts. Keep them on a private network.
cluster_name: rb-distributed
provider:
  type: local
  head_ip: HEAD_ADDRESS
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]
auth:
  ssh_user: USER
  ssh_private_key: ~/.ssh/KEY  # the head gets a copy, and starts the workers with it
min_workers: 2
max_workers: 2

file_mounts:
  ~/rb-dist: ./dist
setup_commands:
  - python3 -m venv ~/rb-venv
  - ~/rb-venv/bin/pip install ~/rb-dist/*.whl "ray[default]==2.61.0"
  - grep -q rb-venv ~/.bashrc || echo 'export PATH=~/rb-venv/bin:$PATH' >> ~/.bashrc

head_start_ray_commands:
  - ray stop
  # `ray up` turns on the second autoscaler, which starts one worker too few on such hosts and replaces none.
  - >-
    RAY_enable_autoscaler_v2=0 RAY_AUTH_MODE=token RAY_USAGE_STATS_REPORT_URL=disabled://
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - RAY_AUTH_MODE=token ray start --address=$RAY_HEAD_IP:6379
