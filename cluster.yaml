# Your own machines, over SSH. Fill in the three lines marked FILL IN; then, in this folder:
#
#     ray up cluster.yaml
#     client-ray run INPUT
#     ray down cluster.yaml
#
# Each machine needs python3 with venv, rsync and a C++ compiler (for CLASS). Any of them may have
# an NVIDIA GPU, which the Trainer then takes.
cluster_name: client-ray

provider:
  type: local
  head_ip: HEAD_ADDRESS  # FILL IN
  worker_ips: [WORKER_ADDRESS_1, WORKER_ADDRESS_2]  # FILL IN

auth:
  ssh_user: USER_NAME  # FILL IN
  # The head logs in to the workers. Unless it can already, name a key, which is copied to it.
  # ssh_private_key: ~/.ssh/id_ed25519

# Workers join when a run can use them, and leave when it no longer does.
min_workers: 0
upscaling_speed: 100
idle_timeout_minutes: 2

file_mounts:
  ~/client-ray: .
  # Likelihood data must be at the same path on every machine. To copy it there:
  # /data/cobaya-packages: /data/cobaya-packages
# These hold for every mount. A .gitignore must not, since it lists data and compiled libraries.
rsync_exclude: [.git, .venv, __pycache__, .hypothesis, ".*_cache", /runs, /dist]

# The Python of all nodes. To run a Python function of your own, name the one that you use here.
setup_commands:
  - bash ~/client-ray/clusters/install-node.sh 3.11

# The job server listens on the head's loopback only, and every call needs the token that
# `ray up` ships. Only Ray's first autoscaler drives machines over SSH.
head_start_ray_commands:
  - >-
    . ~/client-ray/clusters/node-environment.sh && RAY_enable_autoscaler_v2=0
    reliably ray start --head --port=6379 --node-ip-address="$NODE_ADDRESS" --include-dashboard=true
    --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - >-
    . ~/client-ray/clusters/node-environment.sh &&
    reliably ray start --address="$RAY_HEAD_IP:6379" --node-ip-address="$NODE_ADDRESS"
