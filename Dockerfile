FROM python:3.12.8-slim-bookworm

WORKDIR /opt/jumpwatch
COPY pyproject.toml constraints.txt README.md ./
COPY detector detector
COPY replay replay
COPY jumpwatch jumpwatch
COPY models models
RUN python -m pip install --no-cache-dir --constraint constraints.txt '.[notify]'

RUN useradd --uid 10001 --create-home jumpwatch && install --directory --owner jumpwatch /data
USER 10001
WORKDIR /home/jumpwatch
ENV NUMBA_CACHE_DIR=/home/jumpwatch/kernels
# Compiles the kernels, so that a container on the same kind of processor starts in seconds.
RUN jumpwatch simulate --market realistic --out - | JUMPWATCH_WAIT_FOR_COMPILER=1 jumpwatch scan - > /dev/null

EXPOSE 8000
ENTRYPOINT ["jumpwatch"]
