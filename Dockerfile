# Any image will do that has Python 3.11 or newer as `python3`, with its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

# Parts the user's requirements file from our source. Which text file that is, .dockerignore cannot know.
FROM ${BASE_IMAGE} AS given
COPY . /given
ARG REQUIREMENTS=
RUN cd /given && cp -- "${REQUIREMENTS:-/dev/null}" /requirements.txt || { \
        echo "Error: PLATOONLAB_REQUIREMENTS must name a .txt file beside the Dockerfile." >&2; exit 2; }; \
    find . -maxdepth 1 -name '*.txt' ! -name constraints.txt -delete

FROM ${BASE_IMAGE}

# `carla` adds the CARLA client, which exists for x86-64 only. `sumo` adds SUMO, and the libraries that it links.
ARG WORLD=builtin
RUN libraries="libgl1 libxrender1 libxext6 libatomic1 libexpat1"; \
    [ "$WORLD" != sumo ] || dpkg -s $libraries > /dev/null 2>&1 || { \
        mkdir -p /var/cache/apt/archives/partial && apt-get update -qq \
        && apt-get install -y -qq --no-install-recommends $libraries > /dev/null && rm -r /var/lib/apt/lists; }
ENV PATH=/opt/platoonlab/bin:$PATH HOME=/tmp PYTHONUNBUFFERED=1
ENTRYPOINT ["platoonlab"]

# The libraries get a layer of their own, so that a change to our code does not fetch them again.
COPY pyproject.toml constraints.txt /src/
RUN python3 -m venv /opt/platoonlab \
    && python -c 'import sys, tomllib; \
project = tomllib.load(open("/src/pyproject.toml", "rb"))["project"]; \
print(*project["dependencies"], *project["optional-dependencies"].get(sys.argv[1], ()), sep="\n")' \
        "$WORLD" > /src/requirements.txt \
    && pip install --quiet --no-cache-dir --no-compile -c /src/constraints.txt -r /src/requirements.txt

# The user's libraries, which may not change the versions of ours.
COPY --from=given /requirements.txt /opt/platoonlab/requirements.txt
RUN [ ! -s /opt/platoonlab/requirements.txt ] || { pip freeze > /src/ours.txt \
    && pip install --quiet --no-cache-dir -c /src/ours.txt -r /opt/platoonlab/requirements.txt; }

COPY --from=given /given /src
# A short run proves the image, and compiles just those parts of the libraries that a fleet loads.
RUN pip install --quiet --no-cache-dir --no-deps /src \
    && python -c 'import platoonlab.dashboard.server, zmq.auth.thread' \
    && HOME=/tmp/trial platoonlab run --strategy paper --set max_time_s=1 --out /tmp/trial/run > /dev/null \
    && rm -r /tmp/trial

USER 10001:10001
