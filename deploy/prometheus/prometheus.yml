global:
  scrape_interval: 5s  # the demo plays five days a second
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: streamnet
    honor_labels: true  # or a target's own `node` label, as in Kubernetes, would replace ours
    static_configs: [{targets: ["streamnet:9464"]}]

  # A name has an address for each running container, and none without the sharded profile.
  - job_name: streamnet-sharded
    honor_labels: true
    dns_sd_configs: [{names: [intake, worker], type: A, port: 9464}]
