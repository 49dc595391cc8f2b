# A GPU head, and spot CPU workers that scale from zero. This file has been checked against Ray's
# schema, but has never been run on AWS. Fill in the image; then, in the checkout's top folder:
#
#     pip install boto3
#     ray up clusters/aws.yaml
#     client-ray run INPUT --address clusters/aws.yaml
#     ray down clusters/aws.yaml
cluster_name: client-ray-aws

provider:
  type: aws
  region: us-west-2
  # A spot instance cannot be stopped and kept.
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

# This bounds the bill: at most 16 × 32 cores.
max_workers: 16
upscaling_speed: 100
idle_timeout_minutes: 2

head_node_type: head
available_node_types:
  head:
    # Half of its 8 cores are left to the Driver and the Trainer, which reserve none.
    resources: {CPU: 4, GPU: 1}
    node_config:
      InstanceType: g5.2xlarge
      # FILL IN: an Ubuntu 24.04 image of your region that has NVIDIA's driver.
      ImageId: &image IMAGE_ID
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 150, VolumeType: gp3}
  worker:
    min_workers: 0
    max_workers: 16
    resources: {CPU: 32}
    node_config:
      InstanceType: c7a.8xlarge
      ImageId: *image
      BlockDeviceMappings: *disk
      InstanceMarketOptions: {MarketType: spot}

file_mounts:
  ~/client-ray: .
  # Likelihood data must be at the same path on every machine. To copy it there:
  # /tmp/cobaya-packages: /tmp/cobaya-packages
# These hold for every mount. A .gitignore must not, since it lists data and compiled libraries.
rsync_exclude: [.git, .venv, __pycache__, .hypothesis, ".*_cache", /runs, /dist]

setup_commands:
  - sudo apt-get update -qq
  - sudo apt-get -o DPkg::Lock::Timeout=600 install -y -qq python3-venv python3-dev build-essential
# 3.12 is the Python of all nodes. The head needs boto3 to start workers.
head_setup_commands:
  - bash ~/client-ray/clusters/install-node.sh 3.12 boto3
worker_setup_commands:
  - bash ~/client-ray/clusters/install-node.sh 3.12

head_start_ray_commands:
  - >-
    . ~/client-ray/clusters/node-environment.sh &&
    reliably ray start --head --port=6379 --include-dashboard=true --dashboard-host=127.0.0.1
    --autoscaling-config=~/ray_bootstrap_config.yaml

worker_start_ray_commands:
  - . ~/client-ray/clusters/node-environment.sh && reliably ray start --address="$RAY_HEAD_IP:6379"
