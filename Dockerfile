# One image for every service of docker-compose.yml. It holds no key: those are made at each `up`.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore \
    PYTHONUNBUFFERED=1 HOME=/tmp
WORKDIR /src

# The dependencies come first, so that a change to the source rebuilds in seconds.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies']['matlab'], \
*p['optional-dependencies']['modbus'], sep='\n')" > requirements.txt \
    && python -m pip install -c constraints.txt -r requirements.txt

COPY . .
# A new volume takes its owner and mode from the folder that it is mounted on.
RUN python -m pip install --no-deps . \
    && useradd --uid 10001 --no-create-home --home-dir /tmp --no-log-init sigmaloop \
    && for role in plant sensor attacker estimator actuator monitor rig; do \
        install -d -o sigmaloop -g sigmaloop -m 700 /bundles/$role; done \
    && install -d -m 777 /records/results

USER 10001:10001
WORKDIR /records
CMD ["sigmaloop", "--help"]
