# docker compose up                              the CPU, 3 AP hosts, 2 UE hosts, and one run
# docker compose up --wait                       the same in the background; fails unless that run completes
# docker compose up --scale ap=8 --scale ue=4    more hosts; the results stay the same
# CFEMU_PORT and CFEMU_BIND move the CPU's published port. Beyond loopback, users need the token.

x-environment: &environment
  CFEMU_HOST: 0.0.0.0
  CFEMU_PORT: "8000"
  CFEMU_CPU: http://cpu:8000
  CFEMU_TOKEN_FILE: /secret/token

x-service: &service
  # With no image name, each service gets its own tag of the same layers, and nothing is looked up in a registry.
  build: {context: ., target: full}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *environment
  volumes:
    - secret:/secret

x-healthcheck: &healthcheck
  # The engine spends tens of milliseconds on each check, so with 75 containers frequent ones would fill two cores.
  interval: 15s
  timeout: 30s
  retries: 5
  start_period: 300s

x-host: &host
  <<: *service
  build: &light {context: ., target: host}
  restart: unless-stopped
  healthcheck:
    <<: *healthcheck
    # Bash asks in 2 ms what Python needs 100 ms for, which counts with one container per AP.
    test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8000 && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && read -r _ status _ <&3 && [ $$status = 204 ]"]

services:
  cpu:
    <<: *service
    command: [cfemu, serve, cpu]
    restart: unless-stopped
    environment:
      <<: *environment
      CFEMU_STORE: /data/runs.sqlite
      CFEMU_PUBLISHED_ON: ${CFEMU_BIND:-127.0.0.1}
      CFEMU_ALLOWED_HOSTS: cpu,${CFEMU_ALLOWED_HOSTS:-}
    ports:
      - "${CFEMU_BIND:-127.0.0.1}:${CFEMU_PORT:-8000}:8000"
    volumes:
      - secret:/secret
      - runs:/data
    healthcheck:
      <<: *healthcheck
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8000 && printf 'GET /healthz HTTP/1.0\\r\\n\\r\\n' >&3 && read -r _ status _ <&3 && [ $$status = 200 ]"]

  ap:
    <<: *host
    command: [cfemu, serve, ap]
    deploy:
      replicas: 3

  ue:
    <<: *host
    command: [cfemu, serve, ue]
    deploy:
      replicas: 2

  first-run:
    <<: *service
    command: [cfemu, run, --cpu, "http://cpu:8000"]
    depends_on:
      cpu: {condition: service_healthy}
      ap: {condition: service_healthy}
      ue: {condition: service_healthy}

  # `up --wait` takes any container that ends for a failure, unless another waits for it to complete. This one does.
  ready:
    <<: *service
    build: *light
    command: [sleep, infinity]
    volumes: []
    depends_on:
      first-run: {condition: service_completed_successfully}

volumes:
  runs:
  secret:
