# Two images. `host` has only what AP and UE hosts run. `full`, the default, adds what the CPU and the commands need.

FROM python:3.11-slim AS light-dependencies

ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 PATH=/opt/venv/bin:$PATH
RUN python -m venv /opt/venv \
 && useradd --create-home --uid 10001 cfemu \
 && install -d -o cfemu -m 700 /data /secret
WORKDIR /src

# Dependencies first, so that a change of the source does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['dependency-groups']['hosts'], sep='\n')" > requirements.txt \
 && pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt


FROM light-dependencies AS host

COPY . .
RUN pip install --no-cache-dir --no-deps .

USER 10001
WORKDIR /home/cfemu
CMD ["cfemu", "serve", "--help"]


FROM light-dependencies AS full

RUN python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
 && pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt

COPY . .
RUN pip install --no-cache-dir --no-deps .

USER 10001
WORKDIR /home/cfemu
# Leaves the compiled schedulers, combiner and queues in the user's cache, so that the first runs do not wait for them.
RUN cfemu run --mode inprocess --set scheduler.symbol_reuse=colouring \
    --set radio.powers=absolute --set data.processing=p-mmse --set fronthaul.rate_mbps=1000 > /dev/null \
 && cfemu run --mode inprocess --set mobility.speed_mps=1.5 --set scheduler.placement=sticky --set rounds=2 > /dev/null

CMD ["cfemu", "--help"]
