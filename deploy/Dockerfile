# From the top of the checkout: docker build -f deploy/Dockerfile --target api .   (or --target data)
ARG GO_IMAGE=golang:1.26

FROM ${GO_IMAGE} AS build
# For builds behind a private module proxy; empty means Go's defaults.
ARG GOPROXY
ARG GOSUMDB
ARG GONOSUMDB
ARG GOFLAGS
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=unknown
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X hexad/lib/daemon.version=${VERSION}" -o /out/ ./apiServer ./dataServer \
 && mkdir /out/data

FROM scratch AS base
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
USER 65532:65532

FROM base AS data
COPY --from=build /out/dataServer /
# A new named volume takes its owner from this directory.
COPY --from=build --chown=65532:65532 /out/data /data
ENV LISTEN_ADDRESS=0.0.0.0:12347 STORAGE_ROOT=/data
VOLUME /data
EXPOSE 12347
HEALTHCHECK --interval=5s --timeout=10s --start-period=2m CMD ["/dataServer", "--check"]
ENTRYPOINT ["/dataServer"]

FROM base AS api
COPY --from=build /out/apiServer /
ENV LISTEN_ADDRESS=0.0.0.0:12345
EXPOSE 12345
HEALTHCHECK --interval=5s --timeout=10s --start-period=2m CMD ["/apiServer", "--check"]
ENTRYPOINT ["/apiServer"]
