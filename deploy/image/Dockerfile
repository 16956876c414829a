# From the top of the repository: docker build --file deploy/image/Dockerfile --tag streamnet .
FROM python:3.13-slim AS base
# Numba files its kernels under the processor's name and features. Left to itself it would use
# those of the machine that builds the image, and any other machine would compile afresh.
ENV NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/tmp/kernels \
    PATH=/opt/streamnet/bin:$PATH

# AVX2 and FMA, which Polars needs anyway.
FROM base AS for-amd64
ENV NUMBA_CPU_NAME=x86-64-v3

FROM base AS for-arm64
ENV NUMBA_CPU_NAME=generic

FROM for-$TARGETARCH AS build
# Extras of the package to install, with commas between them.
ARG EXTRAS="protobuf"
COPY . /source
RUN python -m venv /opt/streamnet \
    && pip install --no-cache-dir --constraint /source/constraints.txt "/source${EXTRAS:+[$EXTRAS]}" \
    && find /opt/streamnet/lib/*/site-packages/networkx /opt/streamnet/lib/*/site-packages/numba \
        /opt/streamnet/lib/*/site-packages/scipy -type d -name tests -prune -exec rm -r {} + \
    && NUMBA_CACHE_DIR=/opt/streamnet/kernels python /source/deploy/image/warm_up.py \
    && install /source/deploy/image/entrypoint /opt/streamnet/bin/ \
    && pip uninstall --yes pip \
    && chmod -R a+rX /opt/streamnet

FROM for-$TARGETARCH
RUN groupadd --gid 10001 streamnet \
    && useradd --uid 10001 --gid 10001 --home-dir /var/lib/streamnet --no-create-home streamnet \
    && install --directory --owner 10001 --group 10001 /var/lib/streamnet
COPY --from=build /opt/streamnet /opt/streamnet
USER 10001:10001
WORKDIR /var/lib/streamnet
EXPOSE 9464
ENTRYPOINT ["entrypoint"]
CMD ["streamnet", "--help"]
