site_name: cfemu
site_description: A networked emulator of cell-free massive MIMO
# Links name their files, so the built site can be read from disk.
use_directory_urls: false
exclude_docs: /scripts/
hooks:
  - docs/scripts/hooks.py

theme:
  name: material
  # The default fonts would come from a CDN.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
  palette:
    primary: blue grey

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

# With --strict, each of these warnings fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Learn:
      - Getting started: getting-started.md
      - Python tutorial: python.md
      - The model: model.md
      - Architecture: architecture.md
      - The paper reproduced: reproduction.md
      - The classics: classics.md
      - Studies: studies.md
      - Studies of the data: data-studies.md
      - A study of power control: power-study.md
      - A study of the downlink: downlink-study.md
      - A study of spatial reuse: reuse-study.md
  - Do:
      - Run a sweep: sweeps.md
      - Write your own scheme: schemes.md
      - Write your own combiner, estimator or quantiser: blocks.md
      - The downlink: downlink.md
      - Control the powers: power.md
      - Load your own files: files.md
      - Use ray-traced channels: paths.md
      - Watch the dashboard: dashboard.md
      - Steer a live network: live.md
      - Train an agent: gymnasium.md
      - Deploy: deployment.md
      - Test your own AP or UE: test-bench.md
      - Upgrade: upgrading.md
      - Contribute: contributing.md
  - Look up:
      - Glossary: glossary.md
      - Command line: cli.md
      - Scenario keys: scenario.md
      - Results: results.md
      - API reference: api.md
      - Transports and mobility: links.md
      - Radio and baselines: radio.md
      - Processing and rates: processing.md
      - Data on the fronthaul: data.md
      - The fronthaul network: fronthaul.md
      - Protocol: protocol.md
      - Protocol for data: protocol-data.md
      - Protocol for powers: protocol-power.md
      - Protocol for the downlink: protocol-downlink.md
      - The run store: store.md
      - Performance: performance.md
