FROM python:3.11-slim

ENV PYTHONUNBUFFERED=1 OPENBLAS_NUM_THREADS=1 PATH=/opt/venv/bin:$PATH
WORKDIR /src

# Dependencies first, so that a change of the source does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python -m venv /opt/venv \
 && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" > requirements.txt \
 && pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt

COPY . .
RUN pip install --no-cache-dir --no-deps . \
 && useradd --create-home --uid 10001 cfemu \
 && install -d -o cfemu -m 700 /data /secret

USER 10001
WORKDIR /home/cfemu
# Leaves the compiled scheduler and combiner in the user's cache, so that the first run does not wait for them.
RUN cfemu run --mode inprocess --set scheduler.symbol_reuse=colouring \
    --set radio.powers=absolute --set data.processing=p-mmse > /dev/null

CMD ["cfemu", "--help"]
