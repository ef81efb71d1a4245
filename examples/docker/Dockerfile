# From the root of the checkout: docker build -f examples/docker/Dockerfile -t hookhold .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
ARG TARGETOS TARGETARCH
WORKDIR /src
# With .git, from which Go takes the version.
COPY . .
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH \
    go build -trimpath -tags nobadger,nomysql,nopgx -ldflags '-w -s' -o /out/ ./cmd/caddy ./cmd/hookhold

FROM alpine:3
# A new volume takes its owner from the image's directory.
RUN adduser -D -H -u 10001 hookhold && \
    install -d -o hookhold -g hookhold -m 700 /data /run/hookhold
COPY --from=build /out/ /usr/local/bin/
ENV XDG_DATA_HOME=/data XDG_CONFIG_HOME=/data CADDY_ADMIN=unix//run/hookhold/admin.sock
USER 10001:10001
VOLUME /data
CMD ["caddy", "run", "--config", "/etc/hookhold/Caddyfile"]
