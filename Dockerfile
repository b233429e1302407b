# Both images need Node 24 on PATH, and the first needs npm too.
ARG BUILD_IMAGE=node:24-slim
ARG RUNTIME_IMAGE=node:24-slim

# What it builds is the same on every architecture, and the last stage runs nothing. So a build for
# several platforms needs no emulation. The default is for builders that do not set the variable.
FROM --platform=${BUILDPLATFORM:-linux} ${BUILD_IMAGE} AS build
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY scripts/build.ts scripts/
COPY src src
RUN node scripts/build.ts /app && echo '{"type":"module"}' > /app/package.json

# The operator, and the sidecar of every worker pod.
FROM ${RUNTIME_IMAGE}
LABEL org.opencontainers.image.title="celery-operator" \
      org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /app /app
WORKDIR /app
# A number, so that Kubernetes can check runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["node", "/app/celery-operator.js"]
