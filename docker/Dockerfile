# From the top of the checkout: docker build -f docker/Dockerfile -t dolfinx-klshell .
FROM dolfinx/dolfinx:v0.11.0

# Compiled kernels are keyed by processor, so name one that stands for all the image will meet.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES="" KLSHELL_CACHE=/opt/klshell/cache

# Under Apptainer each rank may have a user namespace of its own, and cannot read another's memory.
ENV MPIR_CVAR_CH4_CMA_ENABLE=0

# Open CASCADE links to these.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends libgl1 libx11-6 libexpat1 \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/klshell/source
RUN PIP_BREAK_SYSTEM_PACKAGES=1 /opt/klshell/source/docker/install.sh

# A user that the image does not know has no home, yet FFCx and matplotlib want one.
ENV HOME=/tmp XDG_CACHE_HOME=/tmp/.cache
WORKDIR /data
CMD ["klshell", "demo"]
